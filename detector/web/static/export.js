// The rows that pass the filters, as a CSV file with the columns of `scan --episodes`; or the incidents that do.

import { listIncidents } from "./incident_lists.js";
import { screen } from "./list.js";

const MOST_EXPORTED = 20_000;
const COLUMNS = [
  "episode", "symbol", "interval", "status", "start", "end", "price", "return", "change", "difference", "close", "size",
  "volume_ratio", "rank", "days", "within", "rarity", "as_of", "kinds", "events", "reason", "split",
];

const INCIDENT_COLUMNS = ["id", "symbol", "interval", "reason", "status", "since", "until", "as_of", "price", "change", "cause", "venues", "count", "of"];

/** A leading apostrophe keeps a spreadsheet from running text as a formula. */
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",\n\r]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** In the list's order, and beyond the rows that it shows. */
export async function exportRows(since) {
  const { rows } = await screen({ since, limit: MOST_EXPORTED });
  const flat = rows.map((row) => ({
    ...(row.kind !== "episode" && extentOf(row)), ...row,
    episode: row.id, as_of: row.latest.as_of, kinds: row.kinds.join(" "), events: row.events.length,
  }));
  download("episodes", COLUMNS, flat);
}

export async function exportIncidents(since) {
  const { incidents } = await listIncidents({ since, limit: MOST_EXPORTED });
  download("incidents", INCIDENT_COLUMNS, incidents.map((event) => ({ ...event, venues: event.venues && JSON.stringify(event.venues) })));
}

function download(what, columns, rows) {
  const lines = [columns, ...rows.map((row) => columns.map((name) => cell(row[name])))];
  const file = new Blob(["\ufeff", ...lines.map((line) => `${line.join(",")}\r\n`)], { type: "text/csv" });
  const link = el("a", { href: URL.createObjectURL(file), download: `jumpwatch-${what}.csv` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
