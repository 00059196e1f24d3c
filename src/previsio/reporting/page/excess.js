// The excess: what each meter used last week beyond its baseline. estate.py writes its data.
const MOST_VISITS = 7;
const EXCESS_CHART_HEIGHT = 210;

const formatWholeChange = (percent) => `${percent >= 0.5 ? "+" : ""}${formatNumber(Math.round(percent) || 0)}%`;
// A day of an earlier year is given by its month.
const formatSince = (time) =>
  dateFormat(formatYear(time) === formatYear(data.excessDays.at(-1)) ? { day: "numeric", month: "short" } : { month: "short", year: "numeric" })(time);
// A column of costs has cents in all its rows, or in none.
const chooseMoneyFormat = (costs) =>
  (costs.some((cost) => Math.abs(cost) >= 100) ? (cost) => WHOLE_DIGITS.format(Math.round(cost) || 0) : formatMoney);
const isOnExcessChart = (series, alert) => Boolean(series.days && alert.hasAmount && alert.span?.at(-1) >= data.excessDays[0]);

function describeExcess({ name, excess: week }) {
  const amount = (value) => formatAmount(Math.abs(value) >= 100 ? Math.round(Math.abs(value)) : Math.abs(value), data.amountUnit);
  const costing = (cost) => (cost > 0 ? `, which cost ${formatMoney(cost)}` : "");
  const share = isKnown(week.excess_pct) ? ` (${formatNumber(Math.round(Math.abs(week.excess_pct)))}%)` : "";
  const days = week.days < 7 ? `on ${week.days} of the 7 days` : "in the week";
  const side = week.excess > 0 ? "more" : "less";
  return [
    `${name} used ${amount(week.excess)}${share} ${side} than its baseline ${days} to ${formatShortDate(data.excessDays.at(-1))}${costing(week.cost)}.`,
    week.since < data.excessDays.at(-7) && `Since ${formatDay(week.since)} its excess adds up to ${amount(week.cumulative_excess)}${costing(week.cumulative_cost)}.`,
    isKnown(week.night_excess_pct) && `At night, the difference was ${formatWholeChange(week.night_excess_pct)}.`,
  ].filter(Boolean).join(" ");
}

function drawExcessChart(figure, series, height, openedAlert) {
  const { actual, expected } = series.days;
  const x = data.excessDays;
  const dayOf = (time) => Math.min(Math.floor(time / DAY) * DAY, x.at(-1));
  const excessAt = (day) => (isKnown(actual[day]) && isKnown(expected[day]) ? actual[day] - expected[day] : null);
  drawChart(figure, {
    title: `The use of ${series.name} against its baseline`, unit: `${data.amountUnit} a day`.trim(), x, height, from_zero: true,
    first_read: openedAlert?.span ? Math.max(x.indexOf(dayOf(openedAlert.span[0])), 0) : x.length - 1,
    layers: [
      { kind: "line", name: "Baseline", colour: "green", width: 1.8, y: expected },
      { kind: "line", name: "Used", colour: "ink", width: 1.6, y: actual },
    ],
    marks: series.alerts.filter((alert) => alert.span?.at(-1) >= x[0]).map((alert) => markAlert(alert, ...alert.span.map(dayOf))),
    describe: (day) => (isKnown(excessAt(day)) ? [["Excess", `${formatSigned(excessAt(day))} ${data.amountUnit}`]] : []),
  });
}

function drawSeriesExcess(series, openedAlert) {
  byId("excess").hidden = !series.excess && !series.days;
  byId("excess-words").textContent = series.excess ? describeExcess(series) : "";
  byId("excess-chart").hidden = !series.days;
  if (series.days) drawExcessChart(byId("excess-chart"), series, CHART_HEIGHT, openedAlert);
}

function chooseVisit(series) {
  byId("visit-name").textContent = `${series.name}, against what it should have used`;
  drawExcessChart(byId("visit-chart"), series, EXCESS_CHART_HEIGHT);
}

const listVisitColumns = (first) => [
  {
    heading: data.isMetered ? "Meter" : "Series", isText: true, value: (series) => series.name,
    fill(cell, series) {
      const line = add(cell, "div");
      const choice = add(line, "input", { type: "radio", name: "visit", class: "on-screen", "aria-label": `Chart ${series.name}` });
      Object.assign(choice, { checked: series === first, onchange: () => chooseVisit(series) });
      add(line, "a", { href: addressOf(series, "excess") }, series.name);
    },
  },
  { heading: "Cost", value: ({ excess }) => excess.cost, format: chooseMoneyFormat([first.excess.cost]) },
  { heading: withAmountUnit("Excess"), value: ({ excess }) => excess.excess, format: formatSigned },
  { heading: "Share", value: ({ excess }) => excess.excess_pct, format: formatWholeChange },
  { heading: "At night", value: ({ excess }) => excess.night_excess_pct, format: formatWholeChange },
  { heading: "Since", isMinor: true, value: ({ excess }) => excess.since, format: formatSince },
  { heading: withAmountUnit("So far"), isMinor: true, value: ({ excess }) => (excess.since ? excess.cumulative_excess : null), format: formatSigned },
  {
    heading: "Alert", value: (series) => series.alerts[0]?.message,
    fill: (cell, series) => addAlertLink(cell, series, series.alerts, series.alerts[0].status ?? "alert"),
  },
];

// The meters that lead the ranking, beside the chart of one of them.
function drawVisits() {
  const box = byId("visits");
  const ranked = data.series.filter((series) => series.excess).sort((a, b) => a.excess.rank - b.excess.rank);
  box.hidden = !ranked.length;
  if (box.hidden) return;
  const top = ranked.filter(({ excess }) => (excess.cost ?? excess.excess) > 0).slice(0, MOST_VISITS);
  const [first] = top;
  box.querySelector("h3").textContent = data.isMetered ? "Which meter needs a visit this week?" : "Which series ran above its baseline?";
  box.querySelector(".lead").textContent = first ? describeExcess(first) : "None used more than its baseline in the last week.";
  box.querySelector(".columns").hidden = !first;
  if (!first) return;
  drawTable(byId("ranking"), listVisitColumns(first), top);
  byId("ranking-note").textContent = [
    `The largest ${top.length} of ${formatNumber(ranked.length)}, by ${isKnown(first.excess.cost) ? "cost" : "excess"}.`,
    "The baseline is the usual use on that type of day and, if the temperature is known, in that weather.",
    !first.alerts.length && "An excess with no alert may be ordinary variation.",
  ].filter(Boolean).join(" ");
  chooseVisit(first);
}
