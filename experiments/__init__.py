"""The studies behind the manual: public data sets, peers and probes, which the files of configs/ call by name."""
