// One series' view: its figures, its charts and its tables.
const SCENARIO_COLOURS = ["purple", "green", "amber"];
// The past that a chart opens with, as a share of the forecast's length, and at least.
const PAST_SHARE = 0.75;
const FEWEST_PAST_STEPS = 4;
// With no more steps than these, each gets a dot.
const MOST_DOTS = 31;
// A driver that moves the forecast by less than this share of its level is not worth a line.
const LEAST_DRIVER_SHARE = 0.001;

const gaps = (count) => Array(count).fill(null);
const withUnit = (heading) => (data.unit ? `${heading} (${data.unit})` : heading);
const withAmountUnit = (heading) => (data.amountUnit ? `${heading} (${data.amountUnit})` : heading);
const formatMoneyRange = (low, high) => `${formatMoney(low)} to ${formatMoney(high)}`;
const widestLevel = () => data.levels.at(-1);
const timeAt = (position) => formatTime(data.times[position], data.step);
const dateAt = (position) => formatTime(data.times.at(position), Math.max(data.step, DAY));
const hasNegatives = (series) => [...series.lines.y, ...series.lines.forecast].some((value) => value < 0);

// The peak is that of the sample paths. For a meter that is expected to stay off, those may still
// start again, and a peak above the whole period's total would contradict that total.
const hasPeak = (series, period) =>
  period.last > period.first && !(data.addsUp && period.peak > period.total && !hasNegatives(series));

// Such as "Mon 3 Jun", "June 2024", "Q2 2024" or "2024" for a whole period, or else the first and last date.
function describePeriod({ first, last }) {
  const [start, end] = [data.times[first], data.times[last]];
  const name = { Month: formatMonth, Quarter: formatQuarter, Year: formatYear }[data.period];
  // Months differ in length, so the usual step may fall short of the next.
  const neighbours = [data.times[first - 1], data.times[last + 1] ?? end + 1.1 * data.step];
  if (name && !neighbours.map(name).includes(name(start))) return name(start);
  if (data.step > 27 * DAY) return first === last ? dateAt(first) : `${dateAt(first)} to ${dateAt(last)}`;
  const format = ["Quarter", "Year"].includes(data.period) ? formatDay : formatShortDate;
  return formatDate(start) === formatDate(end) ? format(start) : `${format(start)} to ${format(end)}`;
}

// The expected time over the limit: its unit, and how many of those so many steps are.
function measureTimeOver(steps) {
  const [unit, length] = data.step < DAY ? ["hours", HOUR] : data.step < 27 * DAY ? ["days", DAY] : ["periods", data.step];
  return { unit, amount: Number(((steps * data.step) / length).toFixed(1)) };
}

function drawHeadline(series) {
  byId("answer").hidden = !series;
  if (!series) return;
  const { total, low, high } = series.whole;
  byId("headline").textContent = `${series.name}: ${formatAmount(total, data.unit)} expected ${data.addsUp ? "in all" : "on average"}`;
  byId("range").textContent = `${widestLevel()}% range: ${formatRange(low, high, data.unit)}`;
}

function drawCards(series) {
  const { whole } = series;
  function addCard(label, figure, detail) {
    const card = add(byId("cards"), "div");
    add(card, "dt", {}, label);
    add(card, "dd", { class: "figure" }, figure);
    add(card, "dd", { class: "quiet" }, detail);
  }
  byId("cards").replaceChildren();
  if (isKnown(whole.cost)) addCard("Cost", formatMoney(whole.cost), `${widestLevel()}% range: ${formatMoneyRange(whole.costLow, whole.costHigh)}`);
  if (hasPeak(series, whole)) {
    const range = `${widestLevel()}% range: ${formatRange(whole.peakLow, whole.peakHigh)}`;
    addCard("Peak", formatAmount(whole.peak, data.unit), `Likeliest: ${timeAt(whole.peakAt)}\n${range}`);
  }
  if (isKnown(whole.stepsOver) && whole.last > whole.first) {
    const describe = (period) => Object.values(measureTimeOver(period.stepsOver)).reverse().join(" ");
    const others = series.scenarios.map((scenario) => `With ${scenario.name}: ${describe(scenario.whole)}`);
    addCard("Time over the limit", describe(whole), ["Expected in all", ...others].join("\n"));
  }
  if (isKnown(series.change)) addCard("Change", formatChange(series.change), "On the same span just before");
  if (isKnown(series.changeOnYear)) addCard("On last year", formatChange(series.changeOnYear), "On the same period a year ago");
  // For a lone series, the sentence on the last forecast already has this figure.
  if (isKnown(series.lastError) && !(data.lastForecast && data.series.length === 1)) {
    addCard("Last error", formatPercent(series.lastError), data.lastForecast ? "Of its last forecast" : "Of a test forecast of its latest data");
  }
}

// The observed values, with those of a sum that were partly filled in as a layer of their own.
function listHistoryLayers(series, length) {
  const pick = (isFilled) => [...series.lines.y.map((value, i) => (series.filled.has(i) === isFilled ? value : null)), ...gaps(length - data.start)];
  const hasDots = data.times.length - data.start <= MOST_DOTS;
  return [
    { kind: "line", name: "Observed", colour: "ink", width: 1.4, dots: hasDots && length > data.start, y: pick(false) },
    { kind: "points", name: "Partly filled in", colour: "ink", hollow: true, y: pick(true) },
  ];
}

// The drivers that are worth showing, the largest first, from rows of [name, move].
function selectDrivers(series, moves) {
  const [[, level]] = series.drivers;
  // A level below zero is only arithmetic, in a series that never goes there.
  if ((level < 0 && !hasNegatives(series)) || !series.lines.forecast.some(Boolean)) return [];
  return moves.filter(([, move]) => Math.abs(move) > LEAST_DRIVER_SHARE * Math.abs(level)).sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
}

function describeStep(series, position) {
  const step = position - data.start;
  if (step < 0 || !isKnown(series.lines.forecast[step])) return [];
  const chance = series.lines.chance?.[step];
  const moves = Object.entries(series.stepDrivers ?? {}).map(([name, values]) => [name, values[step]]);
  return [
    ...(isKnown(chance) ? [["Chance over the limit", formatChance(chance)]] : []),
    ...selectDrivers(series, moves).map(([name, move]) => [`From ${name}`, `${move > 0 ? "+" : ""}${formatAmount(move, data.unit)}`]),
  ];
}

function markAlert(alert, x, end) {
  if (!isLoud(alert)) return { name: "Acknowledged alert", colour: "grey", x, end };
  return { name: isKnown(end) ? "Alert" : "Start of an alert", x, end };
}

// It opens mostly on the forecast, or else far enough back to show what came before `openedAlert`.
function drawForecastChart(series, openedAlert) {
  const { lines } = series;
  const horizon = lines.forecast.length;
  const ahead = (values) => [...gaps(data.start), ...values];
  const dots = horizon <= MOST_DOTS;
  let first = data.start - Math.max(Math.floor(PAST_SHARE * horizon), FEWEST_PAST_STEPS);
  if (isKnown(openedAlert?.position)) first = Math.min(first, openedAlert.position - Math.max(2 * horizon, FEWEST_PAST_STEPS));
  const limit = typeof series.limit === "number" ? data.times.map(() => series.limit) : series.limit && ahead(series.limit);
  const marked = [...new Set([...series.alerts, openedAlert])].filter((alert) => isKnown(alert?.position));
  drawChart(byId("ahead"), {
    title: `The forecast of ${series.name}`, unit: data.unit, x: data.times, first_read: openedAlert?.position ?? data.start,
    window: [data.times[Math.max(first, 0)], data.times.at(-1)],
    layers: [
      ...data.levels.toReversed().map((level) => ({ kind: "band", name: `${level}% range`, low: ahead(lines[`lo_${level}`]), high: ahead(lines[`hi_${level}`]) })),
      ...listHistoryLayers(series, data.times.length),
      { kind: "line", name: "Forecast", dots, y: ahead(lines.forecast) },
      ...series.scenarios.map(({ name, forecast }, n) => (
        { kind: "line", name: `With ${name}`, colour: SCENARIO_COLOURS[n % SCENARIO_COLOURS.length], width: 1.6, dashed: n >= SCENARIO_COLOURS.length, y: ahead(forecast) })),
      ...(limit ? [{ kind: "line", name: "Limit", colour: "red", width: 1.6, dashed: true, y: limit }] : []),
    ],
    marks: marked.map((alert) => markAlert(alert, data.times[alert.position], data.times[alert.end])),
    describe: (position) => describeStep(series, position),
  });
}

function drawBacktest(series) {
  const { lines } = series;
  const level = widestLevel();
  const first = lines.past_forecast.findIndex(isKnown);
  byId("tested").hidden = !series.scores;
  byId("past").hidden = first < 0;
  if (!series.scores) return;
  if (first >= 0) {
    drawChart(byId("past"), {
      title: `Past forecasts of ${series.name}`, unit: data.unit, height: 220, x: data.times.slice(0, data.start), first_read: first,
      window: [data.times[first], data.times[data.start - 1]],
      layers: [
        { kind: "band", name: `${level}% range`, low: lines[`past_lo_${level}`], high: lines[`past_hi_${level}`] },
        { kind: "line", name: "Forecast at the time", y: lines.past_forecast },
        ...listHistoryLayers(series, data.start),
      ],
    });
  }
  const percentages = ["Usual error", "That of the best simple rule", `Values within the ${level}% range`];
  drawTable(byId("scores"), [
    { heading: "Forecasts", isText: true, value: ([test]) => test },
    ...percentages.map((heading, n) => ({ heading, value: (row) => row[n + 1], format: formatPercent })),
  ], series.scores);
}

function drawDrivers(series) {
  const [[, level], ...moves] = series.drivers;
  const bars = selectDrivers(series, moves);
  byId("moved").hidden = !bars.length;
  if (!bars.length) return;
  byId("level").textContent = [
    `A value starts from the recent level of ${formatAmount(level, data.unit)}. On average over the whole forecast, these then move it.`,
    series.stepDrivers && "The forecast's chart gives them for each time.",
  ].filter(Boolean).join(" ");
  drawNamedBars(byId("drivers"), { title: "What moves the forecast", bars, unit: data.unit });
}

function listPeriodColumns(series) {
  const level = widestLevel();
  const ifPeak = (value) => (period) => (hasPeak(series, period) ? value(period) : null);
  const hasLimit = isKnown(series.whole.chance);
  const hasCost = isKnown(series.whole.cost);
  const peakTime = ({ peakAt }) => (data.period === "Day" ? formatClock(data.times[peakAt]) : timeAt(peakAt));
  return [
    { heading: data.period, isText: true, value: describePeriod },
    { heading: withUnit(data.addsUp ? "Total" : "Mean"), value: (period) => period.total },
    { heading: `${level}% range`, isMinor: hasLimit, value: (period) => formatRange(period.low, period.high) },
    { heading: "Cost", value: (period) => period.cost, format: formatMoney },
    { heading: `Cost's ${level}% range`, isMinor: true, value: (period) => (hasCost ? formatMoneyRange(period.costLow, period.costHigh) : null) },
    { heading: "Peak", isMinor: hasLimit || hasCost, value: ifPeak((period) => period.peak) },
    { heading: `Peak's ${level}% range`, isMinor: !hasLimit, value: ifPeak((period) => formatRange(period.peakLow, period.peakHigh)) },
    { heading: "Likeliest at", isMinor: true, value: ifPeak(peakTime) },
    { heading: "Chance over the limit", value: (period) => period.chance, format: formatChance },
    {
      heading: `Expected ${measureTimeOver(0).unit} over it`, format: (amount) => amount.toFixed(1),
      value: (period) => (isKnown(period.stepsOver) ? measureTimeOver(period.stepsOver).amount : null),
    },
  ];
}

// Its rows are positions.
function listStepColumns(series) {
  const { lines } = series;
  const level = widestLevel();
  const ahead = (values) => (position) => values?.[position - data.start];
  const [low, high] = [ahead(lines[`lo_${level}`]), ahead(lines[`hi_${level}`])];
  return [
    { heading: data.step < DAY ? "Time" : "Date", isText: true, value: timeAt },
    {
      heading: withUnit("Observed"), value: (position) => lines.y[position],
      format: (value, position) => `${formatNumber(value)}${series.filled.has(position) ? " (partly filled in)" : ""}`,
    },
    { heading: withUnit("Forecast"), value: ahead(lines.forecast) },
    { heading: `${level}% range`, value: (position) => (isKnown(low(position)) ? formatRange(low(position), high(position)) : null) },
    { heading: "Chance over the limit", value: ahead(lines.chance), format: formatChance },
    ...series.scenarios.map((scenario) => ({ heading: `With ${scenario.name}`, value: ahead(scenario.forecast) })),
  ];
}

// A row for each period, with a table for each scenario; or else a row for each step.
function drawForecastTables(series) {
  const box = byId("periods");
  const addTable = () => add(add(box, "div", { class: "scroll long", tabindex: 0 }), "table", { class: "numbers" });
  const positions = [...data.times.keys()].filter((i) => isKnown(series.lines.y[i] ?? series.lines.forecast[i - data.start]));
  box.replaceChildren();
  if (series.periods.length) {
    drawTable(addTable(), listPeriodColumns(series), series.periods);
    for (const scenario of series.scenarios) {
      add(box, "h4", {}, `With ${scenario.name}`);
      drawTable(addTable(), listPeriodColumns(series), scenario.periods);
    }
  } else drawTable(addTable(), listStepColumns(series), positions.filter((position) => position >= data.start));
  const drawValues = () => byId("every-value").open && drawTable(byId("values"), listStepColumns(series), positions);
  byId("every-value").ontoggle = drawValues;
  drawValues();
}

function drawSeries(series, openedAlert) {
  byId("choice").value = data.series.indexOf(series);
  drawHeadline(series);
  drawCards(series);
  byId("asked").hidden = !series.answers;
  fillList(byId("answers"), [...(series.answers ?? []), ...data.cautions], fillSentence);
  drawForecastChart(series, openedAlert);
  drawForecastTables(series);
  drawBacktest(series);
  drawDrivers(series);
  byId("found").hidden = !series.findings;
  fillList(byId("findings"), series.findings ?? [], fillSentence, 5);
}
