// The top of a forecast's view: its figures, what needs attention, and its table.
const WEEK = 7 * 864e5;
const amount = (value) => `${number(value)}${data.unit === "%" ? "" : " "}${data.unit}`.trim();
const between = (low, high) => `${number(low)} to ${amount(high)}`;
const moment = (position) => Date.parse(`${data.times.at(position).replace(" ", "T").padEnd(16, "T00:00")}Z`);

// Such as "Mon 3 Jun 2024", or "June 2024" for monthly data.
function day(position, withYear = true) {
  const step = (moment(-1) - moment(0)) / Math.max(data.times.length - 1, 1);
  const form =
    step > 50 * WEEK ? { year: "numeric" } :
    step > 4 * WEEK ? { month: "long", year: "numeric" } :
    { weekday: "short", day: "numeric", month: "short", year: withYear ? "numeric" : undefined };
  return new Date(moment(position)).toLocaleDateString("en-GB", { ...form, timeZone: "UTC" }).replace(",", "");
}

const clock = (position) => data.times.at(position).slice(11);
const time = (position) => `${day(position, false)}${clock(position) && `, ${clock(position)}`}`;

function drawPeriod() {
  const [first, last] = [day(data.start), day(-1)];
  byId("subtitle").textContent = [
    `Forecast for ${first === last ? first : `${first} to ${last}`}.`,
    data.issued && `Issued on ${data.issued}.`,
    `The data ends on ${day(data.start - 1)}.`.replace(/ on (?=[A-Z]\w+ \d{4}\.|\d{4}\.)/, " in "),
    data.cut,
  ].filter(Boolean).join(" ");
}

function card(label, figure, detail) {
  const box = add(byId("cards"), "div");
  add(box, "dt", {}, label);
  add(box, "dd", { class: "figure" }, figure);
  add(box, "dd", { class: "quiet" }, detail);
}

function drawAnswer(series) {
  const [, total, low, high, peak, peakLow, peakHigh, peakAt] = series.period;
  const sure = `${data.levels.at(-1)}% range:`;
  const signed = (percent) => `${percent > 0 ? "+" : ""}${percent.toFixed(1)}%`;
  byId("headline").textContent = `${series.name}: ${amount(total)} expected ${data.addsUp ? "in all" : "on average"}`;
  byId("range").textContent = `${sure} ${between(low, high)}`;
  byId("cards").replaceChildren();
  if (data.times.length - data.start > 1) {
    card("Peak", amount(peak), `Most likely: ${time(peakAt)}. ${sure} ${between(peakLow, peakHigh)}`);
  }
  byId("asked").hidden = !series.answers;
  fillList("answers", [...(series.answers ?? []), ...data.cautions]);
  const [change, changeOnYear] = series.changes;
  if (change !== null) card("On the last period", signed(change), "Against the same span just before");
  if (changeOnYear !== null) card("On last year", signed(changeOnYear), "Against the same period a year ago");
  if (series.lastError !== null) card("The last forecast", `${series.lastError.toFixed(1)}% off`, "Against what then happened");
  else if (series.scores?.at(-1)[1] != null) {
    card("Its past forecasts", `${series.scores.at(-1)[1].toFixed(1)}% off`, `On average, in a test ${series.scores.at(-1)[0]}`);
  }
}

// A long list keeps its first few in view, and the rest one click away.
function fillList(id, lines, otherwise = "", inView = Infinity) {
  const box = byId(id);
  const fill = (list, own) => own.forEach((line) => {
    // Only this address becomes a link, as its licence asks. A user's text never does.
    const credit = "https://open-meteo.com", isCredit = line.endsWith(`: ${credit}`);
    const item = add(list, "li", line.startsWith("WARNING") ? { class: "warning" } : {}, isCredit ? line.slice(0, -credit.length) : line);
    if (isCredit) add(item, "a", { href: credit }, credit);
  });
  lines = lines?.length ? lines : [otherwise];
  box.replaceChildren();
  fill(add(box, "ul"), lines.slice(0, inView));
  if (lines.length <= inView) return;
  const more = add(box, "details");
  add(more, "summary", {}, `${number(lines.length - inView)} more`);
  fill(add(more, "ul"), lines.slice(inView));
}

function drawAttention(series) {
  const isOwn = (alert) => [undefined, series?.name].includes(alert.unique_id);
  const alerts = data.alerts ?? [];
  const warnings = [...data.notes, ...data.verdict].filter((line) => line.startsWith("WARNING"));
  const weak = data.verdict.filter((line) => /does NOT beat|is unchecked|too few past errors/.test(line));
  const lines = [...alerts.filter(isOwn), ...alerts.filter((alert) => !isOwn(alert))].map((alert) => alert.message);
  lines.push(...warnings.map((line) => line.replace(/^WARNING: /, "Note that ")));
  if (weak.length) lines.push("Treat this forecast with care: it could hardly be tested, or did no better than a simple rule. See how it was made, below.");
  byId("attention").hidden = !data.alerts;
  byId("attention").className = lines.length ? "alarm" : "calm";
  fillList("alerts", lines, "Nothing.", 5);
}

// A row for each day, or for each step of daily and coarser data.
function drawTable(series) {
  const level = data.levels.at(-1);
  const range = (low, high) => `${number(low)} to ${number(high)}`;
  const { forecast, [`lo_${level}`]: lows, [`hi_${level}`]: highs } = series.lines;
  const steps = (label) => forecast.flatMap((value, i) => (value === null ? [] : [[label(data.start + i), number(value), range(lows[i], highs[i])]]));
  const unit = data.unit && ` (${data.unit})`;
  const stepHeads = [`Forecast${unit}`, `${level}% range`];
  if (series.days) {
    const rows = series.days.map(([at, total, low, high, peak, , , peakAt]) => [day(at, false), number(total), range(low, high), number(peak), clock(peakAt)]);
    fillTable("table", ["Day", `${data.addsUp ? "Total" : "Mean"}${unit}`, `${level}% range`, "Peak", "Likeliest at"], rows);
  } else fillTable("table", ["Date", ...stepHeads], steps(day));
  const seen = series.lines.y.flatMap((value, i) => (value === null ? [] : [[data.times[i], number(value), "observed"]]));
  fillTable("values", ["Time", `Value${unit}`, stepHeads[1]], [...seen, ...steps((at) => data.times[at])]);
}

function fillTable(id, heads, rows) {
  const table = byId(id);
  table.replaceChildren();
  const top = add(add(table, "thead"), "tr");
  for (const head of heads) add(top, "th", { scope: "col" }, head);
  const body = add(table, "tbody");
  for (const cells of rows) {
    const row = add(body, "tr");
    for (const cell of cells) add(row, "td", {}, cell);
  }
}
