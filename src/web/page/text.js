// Elements and words. Whatever comes from the daemon goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** Leaves the same words alone, so that a screen reader does not say them again. */
export function setText(node, words) {
  if (node.textContent !== words) node.textContent = words;
}

/** The daemon's words without the marks around its keys. */
export const plain = (words) => words.replaceAll("`", "");

/** A number to that many significant digits. */
export function brief(value, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return (size !== 0 && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded)).replace(/^-/, "−");
}

/** A live value, whose decimals go by its scale so that they do not come and go. */
export function steady(value, scale) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.max(Math.abs(value), Math.abs(scale ?? 0));
  if (size >= 1e7 || (size > 0 && size < 1e-4)) return brief(value);
  return value.toFixed(Math.max(0, 3 - Math.floor(Math.log10(size || 1)))).replace(/^-/, "−");
}

export const withUnit = (number, unit) => `${number}\u00a0${unit}`.trim();

export function duration(seconds) {
  if (seconds >= 7200) return `${brief(seconds / 3600, 3)}\u00a0h`;
  return seconds >= 180 ? `${brief(seconds / 60, 3)}\u00a0min` : `${brief(seconds, 3)}\u00a0s`;
}

/** Fills a description list from rows of label, words and perhaps a class. A row with no words is left out. */
export function describe(list, rows) {
  const shown = rows.filter((row) => row[1]);
  if (list.textContent === shown.map((row) => row[0] + row[1]).join("")) return;
  list.replaceChildren(
    ...shown.flatMap(([label, words, tone]) => [element("dt", "", label), element("dd", tone ?? "", words)]),
  );
}

export const tableRow = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
