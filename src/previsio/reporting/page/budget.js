// The year: a budget by series and month, and the use against the journal's budget.
// estate.py writes each figure as a list: its months, and then all months together.
const THREE_DIGITS = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const formatCompact = (value) => THREE_DIGITS.format(value).replace("K", "k");
const formatShortMonth = dateFormat({ month: "short" });
// The first month, and each January, also has its year.
const formatMonthHeading = (time, month) => `${month && new Date(time).getUTCMonth() ? "" : `${formatYear(time)} `}${formatShortMonth(time)}`;
const YEAR_CHART_HEIGHT = 200;
const ALL_MONTHS = -1;

const percentOver = (value, base) => (isKnown(value) && base > 0 ? 100 * (value / base - 1) : null);
const formatUse = (value) => formatAmount(value, data.amountUnit);
// The figures of one month, or of `ALL_MONTHS`.
const selectMonth = (lists, month) => Object.fromEntries(Object.entries(lists).map(([key, values]) => [key, values.at(month)]));

// The two views of a year. `columns` and `measures` read one month's figures, or those of all months.
// A column may have a `detail` to stand under its value. One of `measures` fills the table's months.
const YEAR_VIEWS = {
  budget: {
    // A budget is read whole.
    rowsInView: 60,
    sortBy: ["Cost", "Use"],
    heading(whole) {
      const span = data.budgetMonths.length < 12 ? "these months" : "next year";
      return `What will ${span} ${isKnown(whole.cost) ? "cost" : "come to"}?`;
    },
    note: () => `Under each figure is its ${widestLevel()}% range. A month that the forecast covers in part counts only those days.`,
    describe: (year) => [
      isKnown(year.cost) && `It should cost ${formatMoney(year.cost)} (${widestLevel()}% range: ${formatMoneyRange(year.cost_low, year.cost_high)}).`,
      `It should use ${formatUse(year.total)} (${formatRange(year.total_low, year.total_high)})`
        + (isKnown(year.last_year) ? `, against ${formatNumber(year.last_year)} last year.` : "."),
    ],
    columns: () => [
      { heading: "Cost", value: (row) => row.cost, format: formatMoney, detail: (row) => [row.cost_low, row.cost_high].map(formatCompact).join(" to ") },
      { heading: withAmountUnit("Use"), value: (row) => row.total, detail: (row) => [row.total_low, row.total_high].map(formatCompact).join(" to ") },
      { heading: withAmountUnit("Last year"), value: (row) => row.last_year },
      { heading: "Change", value: (row) => percentOver(row.total, row.last_year), format: formatChange },
    ],
    measures: [
      { name: "cost", value: (row) => row.cost },
      { name: "use", value: (row) => row.total },
      { name: "last year's use", value: (row) => row.last_year },
      { name: "change on last year", value: (row) => percentOver(row.total, row.last_year), format: formatWholeChange },
    ],
    layers: (lists) => [
      { kind: "band", name: `${widestLevel()}% range`, low: lists.total_low, high: lists.total_high },
      { kind: "line", name: "Last year", colour: "grey", dashed: true, width: 1.6, y: lists.last_year },
      { kind: "line", name: "Budget", dots: true, y: lists.total },
    ],
  },
  progress: {
    // It shares a weekly page with other tables.
    rowsInView: 6,
    sortBy: ["Over budget"],
    heading: () => "How will the year end, against the budget?",
    note: () => "Under each figure is its budget. The year's end is the use so far, and the rest of the budget moved toward it.",
    describe: (year) => [
      isKnown(year.actual) && `It has used ${formatUse(year.actual)} so far, against a budget of ${formatNumber(year.budget_to_date)}.`,
      `The year should end at ${formatUse(year.expected)}, against ${formatNumber(year.budget)}.`,
      isKnown(year.expected_cost) && `That costs ${formatMoney(year.expected_cost)}, against ${formatMoney(year.budget_cost)}.`,
    ],
    columns: () => [
      { heading: "Expected cost", value: (row) => row.expected_cost, format: formatMoney, detail: (row) => formatMoney(row.budget_cost) },
      { heading: withAmountUnit("Expected use"), value: (row) => row.expected, detail: (row) => formatNumber(row.budget) },
      { heading: "Over budget", value: (row) => percentOver(row.expected, row.budget), format: formatChange },
      { heading: withAmountUnit("Used so far"), value: (row) => row.actual, detail: (row) => formatNumber(row.budget_to_date) },
    ],
    measures: [
      { name: "use over budget so far", value: (row) => percentOver(row.actual, row.budget_to_date), format: formatWholeChange },
      { name: "expected cost", value: (row) => row.expected_cost },
      { name: "expected use", value: (row) => row.expected },
      { name: "budgeted cost", value: (row) => row.budget_cost },
      { name: "budgeted use", value: (row) => row.budget },
    ],
    layers(lists) {
      const isOver = (month) => isKnown(lists.actual[month]) && month < lists.actual.findLastIndex(isKnown);
      return [
        { kind: "line", name: "Budget", y: lists.budget },
        { kind: "line", name: "Expected", colour: "ink", dashed: true, width: 1.6, y: lists.expected },
        { kind: "line", name: "Used", colour: "ink", dots: true, y: lists.expected.map((value, month) => (isOver(month) ? value : null)) },
      ];
    },
  },
};

// Turns a view's column into one of a table, whose rows give their figures through `figuresOf`.
function bindYearColumn({ heading, value, format = formatNumber, detail }, figuresOf) {
  return {
    heading, value: (row) => value(figuresOf(row)),
    fill(cell, row) {
      cell.append(format(value(figuresOf(row))));
      if (detail) add(cell, "small", {}, detail(figuresOf(row)));
    },
  };
}

function addYearAnswer(box, key, series) {
  const answer = add(box, "p", { class: "lead" });
  add(answer, "b", {}, `${series.name}: `);
  answer.append(YEAR_VIEWS[key].describe(selectMonth(series[key], ALL_MONTHS)).filter(Boolean).join(" "));
}

function addYearChart(box, key, series) {
  const x = data[`${key}Months`];
  const months = Object.fromEntries(Object.entries(series[key]).map(([name, values]) => [name, values.slice(0, ALL_MONTHS)]));
  if (x.length < 2) return;
  const unit = `${data.amountUnit} a month`.trim();
  drawChart(add(box, "figure"), { title: `${series.name} by month`, unit, x, height: YEAR_CHART_HEIGHT, from_zero: true, layers: YEAR_VIEWS[key].layers(months) });
}

function clearBox(box) {
  box.querySelectorAll("figure").forEach(clearFigure);
  box.replaceChildren();
}

// A table of series by months, with the year's figures first, so that a phone shows those.
function addYearTable(box, key, rows) {
  const year = YEAR_VIEWS[key];
  const wholeOf = (series) => selectMonth(series[key], ALL_MONTHS);
  const hasValues = ({ value }) => rows.some((series) => isKnown(value(wholeOf(series))));
  const [columns, measures] = [year.columns().filter(hasValues), year.measures.filter(hasValues)];
  const sortColumn = columns.find(({ heading }) => year.sortBy.some((start) => heading.startsWith(start)));
  const options = { sort: { heading: sortColumn?.heading, isDescending: true }, isPinned: (series) => series.isTotal, most: year.rowsInView };

  const choice = add(add(add(box, "div", { class: "controls" }), "label", { class: "quiet" }, "The months show"), "select");
  choice.append(...measures.map(({ name }) => new Option(name)));
  const table = add(add(box, "div", { class: "scroll", tabindex: 0 }), "table", { class: "numbers by-month" });
  const note = add(box, "p", { class: "quiet" });
  function draw() {
    const { value, format = formatCompact } = measures[choice.selectedIndex];
    drawTable(table, [
      { heading: "Series", isText: true, value: (series) => series.name, fill: (cell, series) => add(cell, "a", { href: addressOf(series, "year") }, series.name) },
      ...columns.map((column) => bindYearColumn(column, wholeOf)),
      ...data[`${key}Months`].map((time, month) => (
        { heading: formatMonthHeading(time, month), className: "month", isUnsorted: true, value: (series) => value(selectMonth(series[key], month)), format })),
    ], rows, options);
    note.textContent = year.note();
    if (!rows.some((series) => series.isTotal)) note.append(" Forecast with --totals for the sum of all series.");
    if (rows.length <= options.most) return;
    note.append(` These are the first ${formatNumber(options.most)} of ${formatNumber(rows.length)}. `);
    add(note, "button", { class: "more on-screen" }, "Show more").onclick = () => {
      options.most += MOST_ROWS;
      draw();
      table.parentElement.focus({ preventScroll: true });
    };
  }
  choice.onchange = draw;
  draw();
}

function drawYearTables() {
  for (const [key, year] of Object.entries(YEAR_VIEWS)) {
    const box = byId(key);
    const rows = data.series.filter((series) => series[key]);
    clearBox(box);
    if (!rows.length) continue;
    add(box, "h3", {}, year.heading(selectMonth(rows[0][key], ALL_MONTHS)));
    const totals = rows.filter((series) => series.isTotal);
    for (const total of totals) addYearAnswer(box, key, total);
    if (totals.length === 1) addYearChart(box, key, totals[0]);
    addYearTable(box, key, rows);
  }
}

// One series' year, with a row for each month.
function drawSeriesYear(series) {
  const box = byId("year");
  clearBox(box);
  for (const [key, year] of Object.entries(YEAR_VIEWS).filter(([key]) => series[key])) {
    const months = data[`${key}Months`];
    const figuresOf = (month) => selectMonth(series[key], month);
    add(box, "h3", {}, year.heading(figuresOf(ALL_MONTHS)));
    addYearAnswer(box, key, series);
    addYearChart(box, key, series);
    drawTable(add(add(box, "div", { class: "scroll", tabindex: 0 }), "table", { class: "numbers by-month" }), [
      { heading: "Month", isText: true, value: (month) => (month === ALL_MONTHS ? "In all" : formatMonth(months[month])) },
      ...year.columns().map((column) => bindYearColumn(column, figuresOf)),
    ], [ALL_MONTHS, ...months.keys()], { isPinned: (month) => month === ALL_MONTHS });
    add(box, "p", { class: "quiet" }, year.note());
  }
}
