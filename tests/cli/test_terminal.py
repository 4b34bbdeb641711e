import signal

import pytest

from gadag_jax.cli import terminal
from gadag_jax.settings import Progress


def test_a_log_gets_each_stages_ends_and_a_line_every_ten_seconds(capsys):
    report = terminal.log_lines()
    for second in range(26):
        report(Progress("search", second, 25, 1.5 if second else None, second))
    report(Progress("sampling", 0, 4, None, 26))
    middle = [f"search: {second} of 25, best score 1.5, {second} s" for second in (10, 20, 25)]
    assert capsys.readouterr().err.splitlines() == ["search: 0 of 25, 0 s", *middle, "sampling: 0 of 4, 26 s"]


def test_a_held_ctrl_c_arrives_after_the_block():
    reached = False
    with pytest.raises(KeyboardInterrupt), terminal.holding_ctrl_c():
        signal.raise_signal(signal.SIGINT)
        reached = True
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler and reached


def test_warnings_are_not_repeated(capsys):
    show = terminal.warning_lines()
    for message in ("two\nlines", "two\nlines", *(f"Glyph {code} (?) missing from font(s) Any." for code in (1, 2))):
        show(UserWarning(message), UserWarning, "file", 1)
    first, second = capsys.readouterr().err.splitlines()
    assert first == "gadag: warning: two lines" and "no installed font" in second
