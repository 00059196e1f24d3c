// A forecast's view: the table of all series, or one series. explorer.py writes its data.
// The address is #view, #view/series or #view/series/alert's number.
const ALERTS_IN_VIEW = 5;
let data = null;
let view = "";
// The series that is shown, or undefined for the table of all.
let chosen;

const findSeries = (name) => data.series.find((series) => series.name === name);
const addressOf = (series, alert) =>
  [`#${view}`, encodeURIComponent(series.name.toWellFormed()), ...(alert ? [data.alerts.indexOf(alert) + 1] : [])].join("/");

// The data packs a period into a list. A period lasts until the next one starts.
function unpackPeriods(rows, timeCount) {
  return (rows ?? []).map(([first, total, low, high, peak, peakLow, peakHigh, peakAt, chance, stepsOver], n) => (
    { first, last: (rows[n + 1]?.[0] ?? timeCount) - 1, total, low, high, peak, peakLow, peakHigh, peakAt, chance, stepsOver }));
}

function readForecast(name) {
  const content = JSON.parse(byId(`data-${name}`).textContent);
  const count = content.times.length;
  const unpack = (part) => ({ ...part, whole: unpackPeriods(part.whole, count)[0], periods: unpackPeriods(part.periods, count) });
  const series = content.series.map((one) => ({
    ...unpack(one),
    scenarios: (one.scenarios ?? []).map(unpack),
    filled: new Set(one.filled),
    isTotal: content.totals.includes(one.name),
    alerts: (content.alerts ?? []).filter((alert) => alert.unique_id === one.name),
  }));
  series.sort((a, b) => b.isTotal - a.isTotal || NATURAL_ORDER.compare(a.name, b.name));
  return { ...content, series, step: findStep(content.times) };
}

function drawSubtitle() {
  const [first, last] = [dateAt(data.start), dateAt(-1)];
  byId("subtitle").textContent = [
    `Forecast for ${first === last ? first : `${first} to ${last}`}.`,
    data.issued && `Issued on ${data.issued}.`,
    `The data ends ${data.step > 27 * DAY ? "in" : "on"} ${dateAt(data.start - 1)}.`,
    data.cut,
  ].filter(Boolean).join(" ");
}

// An alert about several series is shown on the one that it names first, or else on the table's first.
function fillAlert(element, alert) {
  fillSentence(element, alert.message);
  const isNamed = (series) => alert.message.includes(`: ${series.name} `);
  const series = alert.unique_id ? findSeries(alert.unique_id) : chosen ?? data.series.find(isNamed) ?? data.series[0];
  if (!series || !isKnown(alert.position)) return;
  element.append(" ");
  const link = add(element, "a", { class: "on-screen", href: addressOf(series, alert) }, "See the chart");
  // A link to the present address does nothing by itself.
  link.onclick = () => {
    if (link.hash === location.hash) openView();
  };
}

function drawAttention() {
  const alerts = (data.alerts ?? []).filter((alert) => !chosen || [undefined, chosen.name].includes(alert.unique_id));
  const items = [...alerts, ...data.warnings.map((message) => ({ message }))];
  byId("attention").hidden = !data.alerts;
  byId("attention").className = items.length ? "alarm" : "calm";
  fillList(byId("alerts"), items.length ? items : [{ message: "Nothing." }], fillAlert, ALERTS_IN_VIEW);
}

function loadForecast(name) {
  [view, data] = [name, readForecast(name)];
  byId("title").textContent = data.title;
  byId("last").textContent = data.series.length > 1 ? data.lastForecast.replace(/^./, (letter) => `Over all series, ${letter.toLowerCase()}`) : data.lastForecast;
  byId("method").textContent = data.method.join(" ");
  byId("search").value = "";
  byId("back").href = `#${view}`;
  byId("choice").replaceChildren(...data.series.map((series, number) => new Option(series.name, number)));
  for (const id of ["verdict", "notes"]) {
    fillList(byId(id), data[id], fillSentence);
    byId(id).parentElement.hidden = !data[id].length;
  }
  drawSubtitle();
  drawMap();
}

function showSeries(series, openedAlert) {
  const hasSeveral = data.series.length > 1;
  chosen = series;
  for (const part of document.querySelectorAll(".of-series")) part.hidden = !series;
  byId("estate").hidden = Boolean(series);
  byId("picker").hidden = !series || !hasSeveral;
  byId("last").hidden = Boolean(series) && hasSeveral;
  markOnMap(series);
  drawAttention();
  if (series) drawSeries(series, openedAlert);
  else drawEstate();
}

// Going from one series to another adds nothing to the browser's history, so Back leads to the table.
function chooseSeries(series) {
  if (!series) return;
  history[chosen ? "replaceState" : "pushState"](null, "", addressOf(series));
  showSeries(series);
}

function openForecast(name, seriesName, alertNumber) {
  const previous = name === view ? chosen : undefined;
  if (name !== view) loadForecast(name);
  const series = data.series.length === 1 ? data.series[0] : findSeries(seriesName);
  if (seriesName !== undefined && !series) byId("search").value = seriesName;
  const alert = data.alerts?.[alertNumber - 1];
  showSeries(series, alert);

  // The link that led here is now hidden, so the focus moves to what it opened.
  if (series && alert) {
    byId("attention").scrollIntoView();
    byId("ahead").scrollIntoView({ block: "nearest" });
    byId("ahead").querySelector(".plot").focus({ preventScroll: true });
  } else if (series && seriesName !== undefined) {
    scrollTo(0, 0);
    byId("headline").focus({ preventScroll: true });
  } else if (previous && !series) {
    [...byId("all-series").querySelectorAll("th a")].find((link) => link.textContent === previous.name)?.focus();
  }
}

byId("choice").onchange = () => chooseSeries(data.series[byId("choice").value]);
addEventListener("beforeprint", () => byId("alerts").querySelector("details")?.setAttribute("open", ""));
