"""Dates and times of day as people write them. pandas parses them; here we only tell whether the day comes first."""

import re
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# What is offered to pandas, which would also make dates of gene names such as MARCH1 and of plain numbers.
_WEEKDAY = r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d\d?(st|nd|rd|th)?"
_FORMS = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",  # 2024-05-13
    r"\d{4}-(0\d|1[012])",  # 2024-05
    r"\d\d?(?P<mark>[-/.])\d\d?(?P=mark)(\d\d){1,2}",  # 5/13/24, 13.5.2024
    rf"{_DAY}[-./ ]*{_MONTH}[-/, ]*(\d\d){{1,2}}",  # 13-May-24, 13MAY2024
    rf"{_MONTH}[-/ ]({_DAY}[-/, ]+(\d\d){{1,2}}|\d{{4}})",  # May 13, 2024; May 2024
    rf"\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?",  # 2024-May-13
)
_CLOCK = r"(\d\d?:\d\d(:\d\d(\.\d+)?)?(\s?[ap]m)?|\d\d?\s?[ap]m) ?(z|utc|gmt|[-+]\d\d(:?\d\d)?)?"
DATE = re.compile(rf"(?i)({_WEEKDAY})?({'|'.join(_FORMS)})((T|,? +){_CLOCK})?|{_CLOCK}")
_DAY_AND_MONTH = r"^(?:[A-Za-z]+,? )?(\d\d?)[-/.](\d\d?)[-/.](\d+)"  # in either order, and then the year
_ISO = r"\d{4}-\d\d-\d\d[ T][\d:.]+$"  # which pandas reads quickly as it is
_PLAIN_CLOCK = r"\d\d?:\d\d(?::[0-5]\d(?:\.\d{1,6})?)?(?: ?[ap]m)?"  # without a time zone
_DAY_AND_CLOCK = rf"(?i)^(?!{_ISO})(?P<day>.+?\d),? +(?P<clock>{_PLAIN_CLOCK})$"


def as_dates(labels: "pd.Series") -> "pd.Series":
    """Text, with NaN in the gaps, as times in UTC. A column that can be read in two ways is an error.

    >>> import pandas as pd
    >>> as_dates(pd.Series(["1/2/24", "13/2/24 1:00 PM"])).dt.strftime("%Y-%m-%d %H").tolist()
    ['2024-02-01 00', '2024-02-13 13']
    """
    import pandas as pd

    cells = labels.dropna().drop_duplicates().reset_index(drop=True)
    numbers = cells.str.extract(_DAY_AND_MONTH).dropna().astype(int)
    day_first = _has_day_first(numbers, cells)
    in_doubt = cells.index.isin(numbers.index)  # pandas would also swap the day and the month of 2024-01-02
    dates = pd.concat([_parsed(cells[in_doubt], dayfirst=day_first), _parsed(cells[~in_doubt])]).reindex(cells.index)
    if dates.hasnans:
        raise _unclear(cells[dates.isna()], "are not all valid")
    if day_first and numbers[2].max() < 100:
        # 24-01-13, 24-01-14 and so on are days in a row. With the day first, they would lie a year apart.
        year_first = _parsed(cells, yearfirst=True)
        if not year_first.hasnans and year_first.max() - year_first.min() < dates.max() - dates.min():
            raise _unclear(cells, "could have the day or the year first")
    return pd.Series(dates.set_axis(cells).reindex(labels).array, labels.index, name=labels.name)


def _has_day_first(numbers: "pd.DataFrame", cells: "pd.Series") -> bool:
    """From the first two ``numbers`` of each date: one above 12 can only be a day."""
    day_first = (numbers[0] > 12).any()
    month_first = (numbers[1] > 12).any()
    if numbers.size and numbers[0].max() > 31:
        raise _unclear(cells.loc[[numbers[0].idxmax()]], "begin with a number that is no day and no month")
    if day_first and month_first:
        raise _unclear(cells, "have the day first in some rows, and the month in others")
    if not (day_first or month_first) and (numbers[0] != numbers[1]).any():
        raise _unclear(cells, "could have the day or the month first")
    return bool(day_first)


def _parsed(cells: "pd.Series", dayfirst: bool = False, yearfirst: bool = False) -> "pd.Series":
    """NaT where a cell is no valid date.

    pandas is slow where it has to work out each cell's form. So the times of day are split off and read in one format,
    which leaves few distinct days. A cell whose time has another format stays whole.
    """
    import pandas as pd

    parts = cells.str.extract(_DAY_AND_CLOCK)
    clocks = _since_midnight(parts["clock"].dropna()).dropna()
    which, days = pd.factorize(parts["day"].where(cells.index.isin(clocks.index), cells))
    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(days, format="mixed", dayfirst=dayfirst, yearfirst=yearfirst, errors="coerce", utc=True)
    return pd.Series(dates[which], cells.index) + clocks.reindex(cells.index, fill_value=pd.Timedelta(0))


def _since_midnight(clocks: "pd.Series") -> "pd.Series":
    """Times of day as durations; NaT where one is invalid, or has another format than the first."""
    import pandas as pd

    first = next(iter(clocks), "")
    form = "%H:%M" + ":%S" * (first.count(":") == 2) + ".%f" * ("." in first)
    if first.lower().endswith("m"):
        form = form.replace("%H", "%I") + " " * (" " in first) + "%p"
    times = pd.to_datetime(clocks, format=form, errors="coerce")
    return times - times.dt.normalize()


def _unclear(cells: "pd.Series", fault: str) -> ValueError:
    return ValueError(f"the dates in {cells.name!r}, such as {cells.iloc[0]!r}, {fault}: write them like 2024-01-31")
