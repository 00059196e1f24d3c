// The table of all series, on which a forecast of several opens.
// A browser takes seconds to lay out more rows than these.
const MOST_ROWS = 1000;
const MOST_SPARKLINE_POINTS = 100;
const estateSort = { heading: "Series", isDescending: false };

const listEstateColumns = () => [
  {
    heading: "Series", isText: true, value: (series) => series.name,
    fill: (cell, series) => add(cell, "a", { href: addressOf(series) }, series.name),
  },
  { heading: "Past and forecast", isText: true, isUnsorted: true, value: () => true, fill: fillSparkline },
  { heading: withUnit(data.addsUp ? "Forecast" : "Mean forecast"), value: (series) => series.whole.total },
  {
    heading: `${widestLevel()}% range`, isMinor: true, isUnsorted: true,
    value: (series) => formatRange(series.whole.low, series.whole.high),
  },
  { heading: "Cost", isMinor: true, value: (series) => series.whole.cost, format: chooseMoneyFormat(data.series.map(({ whole }) => whole.cost)) },
  { heading: "Change", isMinor: Boolean(data.excessDays), value: (series) => series.change, format: formatChange },
  { heading: "On last year", isMinor: true, value: (series) => series.changeOnYear, format: formatChange },
  { heading: "Chance over the limit", isMinor: true, value: (series) => series.whole.chance, format: formatChance },
  { heading: "Last error", value: (series) => series.lastError, format: formatPercent },
  { heading: withAmountUnit("Excess"), value: (series) => series.excess?.excess, format: formatSigned },
  {
    heading: "Cost of excess", isMinor: true, value: (series) => series.excess?.cost,
    format: chooseMoneyFormat(data.series.map(({ excess }) => excess?.cost)),
  },
  { heading: "Alerts", value: (series) => (data.alerts ? series.alerts.filter(isLoud).length : null), fill: fillAlertCount },
];

function fillAlertCount(cell, series) {
  const loud = series.alerts.filter(isLoud);
  if (loud.length) addAlertLink(cell, series, loud, loud.length);
}

function addAlertLink(cell, series, alerts, text) {
  const label = alerts.map((alert) => alert.message).join(" ");
  const href = addressOf(series, alerts[0].number + 1);
  add(cell, "a", { class: "badge", "data-status": alerts[0].status ?? "", href, title: label, "aria-label": `${text}: ${label}` }, text);
}

// Many values are averaged, by whole days if there are enough of those.
function fillSparkline(cell, series) {
  const { y, forecast } = series.lines;
  const past = y.slice(-Math.max(3 * forecast.length, 12));
  const count = past.length + forecast.length;
  const stepsInDay = Math.round(DAY / data.step);
  const cycle = stepsInDay > 1 && count >= 14 * stepsInDay ? stepsInDay : stepsInDay === 1 && count > MOST_SPARKLINE_POINTS ? 7 : 1;
  const size = cycle * Math.ceil(count / cycle / MOST_SPARKLINE_POINTS);
  const average = (values) => Array.from({ length: Math.floor(values.length / size) || 1 }, (_, n) => {
    const known = values.slice(n * size, (n + 1) * size).filter(isKnown);
    return known.length ? known.reduce((a, b) => a + b) / known.length : null;
  });
  const [before, after] = [average(past.slice(past.length % size)), average(forecast)];
  addSparkline(cell, [[[...before, ...gaps(after.length)], "grey"], [[...gaps(before.length - 1), before.at(-1), ...after], "blue"]]);
}

function drawEstateTable() {
  const simplify = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const wanted = simplify(byId("search").value.trim());
  const matches = data.series.filter((series) => simplify(series.name).includes(wanted));
  drawTable(byId("all-series"), listEstateColumns(), matches, { sort: estateSort, isPinned: (series) => series.isTotal, most: MOST_ROWS });
  byId("matches").textContent = [
    wanted && `${formatNumber(matches.length)} of ${formatNumber(data.series.length)} series match.`,
    matches.length > MOST_ROWS && `The first ${formatNumber(MOST_ROWS)} are shown. Search or sort for the others.`,
  ].filter(Boolean).join(" ");
}

function drawEstate() {
  const total = data.series.find((series) => series.isTotal);
  drawHeadline(total);
  // The total's figures fill the room beside a map.
  byId("cards").hidden = !(total && data.map);
  if (total) drawCards(total);
  drawVisits();
  drawYearTables();
  drawEstateTable();
  byId("last-error-source").textContent = data.lastForecast ? "the last forecast" : "a test forecast of the latest data";
}

byId("search").oninput = drawEstateTable;
