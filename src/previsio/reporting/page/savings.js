// The savings: a portfolio's table, or one series' view. savings.py writes their content.
// The address is #view or #view/series.

// A name such as "hall/gas" may wrap after its slash.
function fillName(element, name) {
  for (const part of name.split(/(?<=[/_])/)) element.append(part, document.createElement("wbr"));
}

function listPortfolioColumns(section, { unit, level }) {
  const address = (row) => `#${section.id}/${encodeURIComponent(row.name.toWellFormed())}`;
  // A unit that all rows share stands in the heading.
  const ownUnit = (row) => (unit ? "" : row.unit);
  const roughly = (value) => Number(value.toPrecision(3));
  return [
    {
      heading: "Series", isText: true, value: (row) => row.name,
      fill: (cell, row) => fillName(row.hasView ? add(cell, "a", { href: address(row) }) : cell, row.name),
    },
    { heading: "Since", isMinor: true, value: (row) => row.since, format: (day) => formatDay(new Date(day)) },
    { heading: unit ? `Saved (${unit})` : "Saved", value: (row) => row.saved, format: (saved, row) => formatAmount(saved, ownUnit(row)) },
    { heading: "Share", value: (row) => row.percent, format: formatPercent },
    { heading: "Money", value: (row) => row.money, format: formatMoney },
    {
      heading: `${level}% range${unit && ` (${unit})`}`, isMinor: true, value: (row) => row.low,
      format: (low, row) => formatRange(roughly(low), roughly(row.high), ownUnit(row)),
    },
    {
      heading: "Due to the works?", isText: true, value: (row) => row.verdict,
      fill: (cell, row) => add(cell, "span", { "data-conclusion": row.conclusion }, row.verdict),
    },
    { heading: "Fit", isMinor: true, value: (row) => row.limitsMet, format: (met, row) => `${met} of ${row.limits}` },
    {
      heading: "Events", isMinor: true, value: (row) => row.events.length || null,
      fill(cell, row) {
        const label = row.events.join(" ");
        add(cell, "a", { class: "badge", href: address(row), title: label, "aria-label": label }, row.events.length);
      },
    },
  ];
}

function drawPortfolio(section, table) {
  const portfolio = JSON.parse(table.dataset.portfolio);
  const sort = { heading: "Series", isDescending: false };
  drawTable(table, listPortfolioColumns(section, portfolio), portfolio.rows, { sort, isPinned: (row) => row.isTotal });
  for (const link of section.querySelectorAll(".back")) link.href = `#${section.id}`;
}

function openSavings(section, seriesName) {
  const table = section.querySelector("[data-portfolio]");
  if (!table) return drawEmbeddedCharts(section);
  if (!table.rows.length) drawPortfolio(section, table);

  const nameOf = (article) => JSON.parse(article.dataset.series);
  const articles = [...section.querySelectorAll("article")];
  const previous = articles.find((article) => !article.hidden);
  const wanted = articles.find((article) => nameOf(article) === seriesName);
  for (const article of articles) article.hidden = article !== wanted;
  section.querySelector(".portfolio").hidden = Boolean(wanted);

  // The link that led here is now hidden, so the focus moves to what it opened.
  if (wanted) {
    drawEmbeddedCharts(wanted);
    scrollTo(0, 0);
    wanted.querySelector(".lead").focus({ preventScroll: true });
  } else if (previous) {
    [...table.querySelectorAll("th a")].find((link) => link.textContent === nameOf(previous))?.focus();
  }
}
