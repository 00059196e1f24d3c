// Elements, lists and numbers. Text may come from a user's file, so it is only ever set as text.
const byId = (id) => document.getElementById(id);

function add(parent, tag, attributes = {}, text = "") {
  const child = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

// Adds a line for each item with `fill(element, item)`. A long list folds all but its first few.
function fillList(box, items, fill, inView = Infinity) {
  const addItems = (list, some) => some.forEach((item) => fill(add(list, "li"), item));
  box.replaceChildren();
  addItems(add(box, "ul"), items.slice(0, inView));
  if (items.length <= inView) return;
  const more = add(box, "details");
  add(more, "summary", {}, `${formatNumber(items.length - inView)} more`);
  addItems(add(more, "ul"), items.slice(inView));
}

// Only this address becomes a link, as its licence asks. A user's text never does.
function fillSentence(element, sentence) {
  const credit = "https://open-meteo.com";
  const isCredit = sentence.endsWith(`: ${credit}`);
  element.textContent = isCredit ? sentence.slice(0, -credit.length) : sentence;
  if (isCredit) add(element, "a", { href: credit }, credit);
}

const WHOLE_DIGITS = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const FOUR_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const formatNumber = (value) => (Math.abs(value) >= 1000 ? WHOLE_DIGITS : FOUR_DIGITS).format(value);
const formatAmount = (value, unit = "") => `${formatNumber(value)}${unit === "%" ? "" : " "}${unit}`.trim();
const formatRange = (low, high, unit = "") => `${formatNumber(low)} to ${formatAmount(high, unit)}`;
const formatSigned = (value) => `${value > 0 ? "+" : ""}${formatNumber(Math.abs(value) >= 100 ? Math.round(value) : Number(value.toPrecision(3)))}`;
const formatMoney = (money) => (Math.abs(money) >= 100 ? WHOLE_DIGITS.format(money) : money.toFixed(2));
const formatPercent = (percent) => `${percent.toFixed(1)}%`;
const formatChange = (percent) => (Math.abs(percent) < 0.05 ? "0.0%" : `${percent > 0 ? "+" : ""}${formatPercent(percent)}`);
// The sample paths are too few to call anything certain.
const formatChance = (percent) => (percent < 1 ? "under 1%" : percent > 99 ? "over 99%" : `${Math.round(percent)}%`);

// A time is the local clock's reading, as milliseconds since 1970, so it is always shown as UTC.
const HOUR = 36e5;
const DAY = 24 * HOUR;
const dateFormat = (parts) => {
  const format = new Intl.DateTimeFormat("en-GB", { ...parts, timeZone: "UTC" });
  return (time) => format.format(time).replace(",", "");
};
const formatYear = dateFormat({ year: "numeric" });
const formatMonth = dateFormat({ month: "long", year: "numeric" });
const formatDate = dateFormat({ weekday: "short", day: "numeric", month: "short", year: "numeric" });
const formatDay = dateFormat({ day: "numeric", month: "short", year: "numeric" });
const formatQuarter = (time) => `Q${Math.floor(new Date(time).getUTCMonth() / 3) + 1} ${formatYear(time)}`;
const formatShortDate = dateFormat({ weekday: "short", day: "numeric", month: "short" });
const formatClock = dateFormat({ hour: "2-digit", minute: "2-digit", hourCycle: "h23" });

// As exact as data with that `step` is: "2024", "June 2024", "Mon 3 Jun 2024" or "Mon 3 Jun, 09:00".
function formatTime(time, step) {
  if (step > 360 * DAY) return formatYear(time);
  if (step > 27 * DAY) return formatMonth(time);
  return step > 23 * HOUR ? formatDate(time) : `${formatShortDate(time)}, ${formatClock(time)}`;
}

// The median distance between rising numbers.
function findStep(numbers) {
  const distances = numbers.slice(1).map((number, i) => number - numbers[i]).filter(Boolean);
  return distances.sort((a, b) => a - b)[Math.floor(distances.length / 2)] ?? 1;
}
