// The events that pass the filters, as a CSV file.

import { get } from "./api.js";

const MOST_EXPORTED = 100_000;
const COLUMNS = [
  "id", "kind", "status", "symbol", "time", "interval", "price", "return", "change", "probability",
  "reason", "split", "since", "until", "count", "of", "model", "high", "low", "volume", "volume_ratio",
  "rarity", "difference", "as_of", "episode",
];

/** A leading apostrophe keeps a spreadsheet from running text as a formula. */
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",\n\r]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Each event once, with its last status, oldest first. Gives false if older ones were left out. */
export async function exportEvents(filter) {
  const found = new Map();
  let before = "";
  while (before !== null && found.size < MOST_EXPORTED) {
    const page = await get("events", { ...filter, before, limit: 1000 });
    for (const event of page.events) if (!found.has(event.id)) found.set(event.id, event);
    before = page.before;
  }
  const events = [...found.values()].reverse().sort((a, b) => a.time.localeCompare(b.time));
  const flat = events.map((event) => (SHOCKS.includes(event.kind) ? { ...event, episode: episodeOf(event) } : event));
  const lines = [COLUMNS, ...flat.map((event) => COLUMNS.map((name) => cell(event[name])))];
  const file = new Blob(["\ufeff", ...lines.map((line) => `${line.join(",")}\r\n`)], { type: "text/csv" });
  const link = el("a", { href: URL.createObjectURL(file), download: "jumpwatch-events.csv" });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  return before === null;
}
