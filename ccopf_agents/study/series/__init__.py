"""Time series: from a user's file to one value for each period of a study.

`read.SeriesFiles.open` takes every file through five steps, with one module for each:

1. `columns` finds the columns that tell the time, and those of the values.
2. `stamps` reads each time column as dates, clock times, a counter or zones. The spellings that it
   knows are in `dates` and `zones`.
3. `place` gives each row a start, in UTC if there is a zone, and a length. That is a `Timeline`.
   The starts come from `clocks` or `counters`, and the lengths from `steps`.
4. `cut` takes the rows of the study's days, and refuses a gap or a repeat among them.
5. `periods` groups those rows into the study's periods.

`demand` spreads the values of a load file over the buses. `schema` is how a study names a file.
The rules that docs/series-and-wind.md lists under "Time" are the docstrings of their functions.
"""
