// A table from a list of columns. A column has:
//   heading      its name
//   value(row)   a number or text to sort by, or null. A column with no value at all is left out.
//   format       optionally (value, row) => text; by default, a number with four digits
//   fill         optionally (cell, row) => ..., for a cell that holds more than text
//   isText       whether it is aligned left, and first sorted from A to Z
//   isMinor      whether a phone leaves it out
//   className    optionally a further class for its cells
//   isUnsorted   whether a sortable table offers no sorting by it
const NATURAL_ORDER = new Intl.Collator("en", { numeric: true });

// `sort` makes the table sortable. It is {heading, isDescending}, and a click changes it in place.
// Rows that are `isPinned` stay on top, and rows with no value at the bottom. At most `most` are drawn.
function drawTable(table, columns, rows, options = {}) {
  const { sort, isPinned = () => false, most = Infinity } = options;
  const shown = columns.filter((column) => rows.some((row) => isKnown(column.value(row))));
  const classesOf = (column) => [column.isText && "text", column.isMinor && "minor", column.className].filter(Boolean).join(" ");
  table.replaceChildren();

  const headings = add(add(table, "thead"), "tr");
  shown.forEach((column, number) => {
    const cell = add(headings, "th", { scope: "col", class: classesOf(column) });
    if (!sort || column.isUnsorted) return cell.append(column.heading);
    const isSorted = sort.heading === column.heading;
    if (isSorted) cell.setAttribute("aria-sort", sort.isDescending ? "descending" : "ascending");
    add(cell, "button", {}, column.heading).onclick = () => {
      Object.assign(sort, { heading: column.heading, isDescending: isSorted ? !sort.isDescending : !column.isText });
      drawTable(table, columns, rows, options);
      table.rows[0].cells[number].firstChild.focus();
    };
  });

  const sortColumn = shown.find((column) => column.heading === sort?.heading);
  const body = add(table, "tbody");
  for (const row of (sortColumn ? sortRows(rows, sortColumn, sort.isDescending, isPinned) : rows).slice(0, most)) {
    const line = add(body, "tr", isPinned(row) ? { class: "pinned" } : {});
    shown.forEach((column, number) => {
      const cell = add(line, number ? "td" : "th", { class: classesOf(column), ...(number ? {} : { scope: "row" }) });
      const value = column.value(row);
      if (!isKnown(value)) return;
      if (column.fill) column.fill(cell, row);
      else cell.textContent = column.format?.(value, row) ?? (typeof value === "number" ? formatNumber(value) : value);
    });
  }
}

function sortRows(rows, column, isDescending, isPinned) {
  const compareValues = (a, b) => (typeof a === "number" ? a - b : NATURAL_ORDER.compare(a, b));
  return rows
    .map((row) => ({ row, value: column.value(row) }))
    .sort((a, b) =>
      isPinned(b.row) - isPinned(a.row) ||
      isKnown(b.value) - isKnown(a.value) ||
      (isKnown(a.value) ? (isDescending ? -1 : 1) * compareValues(a.value, b.value) : 0))
    .map(({ row }) => row);
}
