"""Read tables as people really have them, into `unique_id, ds, y` and covariates.

`table` has the entry points. A table passes through these steps once, and in this order:

1. File (`files`): unpack it, and decode its text.
2. Cells (`delimited`, `aligned`, `workbooks`): split it into a grid of text. Formats that name
   their own columns skip the next step: `frames`, `json_records`, `nem12`, `green_button`.
3. Header (`header`, `blocks`): find the table among titles and footnotes. The result is a `Sheet`
   (`sheet`), which parses a column on request with `numbers` or `times`.
4. Layout (`layouts`, `barcelona_layout`): turn times that run across the columns down the rows.
5. Times (`time_columns`): find the columns that give each row's local time.
6. Roles (`roles`, `column_kinds`): tell the series' names, the values and the covariates apart.
7. Series (`series_names`, `repeats`, `zones`, `clock_changes`): name each row's series, drop the
   rows that came twice, and find the time zone. The result of steps 4 to 7 is a `Tidy` (`tidy`).
8. Regular steps (`steps`, `aggregation`, `running_totals`, `bills`): make one value for each step.

`later_tables` puts newer rows on the first table's clock and names. `options` holds what a user can
say about a table, and `words` what a column's name hints at.
"""
