"""Time series: from a user's file to one value for each period of a study.

What the study declares (`schema`) holds. Else what the file shows holds. Where the file shows two
readings that give different values, a `Doubt` asks for the key that decides.

1. `columns` finds the columns that tell the time, and those of the values.
2. `stamps` makes a `Timeline` of each, in the spellings of `dates` and `zones`.
3. `place` chooses one, and checks it against the others.
4. `cut` takes the rows of the study's days, and groups them into its periods.
5. `series` gives a column's values in MW, and says how they were read.

`read` does this for all files of a study. `demand` matches a load file's columns to buses.
"""
