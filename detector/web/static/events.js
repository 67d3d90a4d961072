// The table of episodes: newest or rarest first, each row changing in place as its events do.

import { follow, get, pause } from "./api.js";

const MOST_ROWS = 300;
const MOST_MARKETS = 20;
const REDRAW_MS = 200;

/** A live row may grow into the filters, so the stream brings all events and they are applied here. */
function passes(row, { kind, min_change, min_rarity, min_volume_ratio }) {
  return (!kind || row.kinds.includes(kind)) && Math.abs(row.change) >= min_change
    && (row.rarity ?? 0) >= min_rarity && (row.volume_ratio ?? 0) >= min_volume_ratio;
}

/** Oldest first, with all events of each episode that passes. `after` is where the stream goes on. */
async function pastEvents(filter) {
  const { symbol, ...narrowing } = filter;
  const { events, after } = await get("events", { symbol, limit: 3 * MOST_ROWS });
  if (Object.values(narrowing).some(Boolean)) {
    const ofEpisodes = !filter.kind || SHOCKS.includes(filter.kind);
    const [episodes, others] = await Promise.all([
      ofEpisodes ? get("episodes", { ...filter, limit: MOST_ROWS, events: 1 }) : { events: [] },
      get("events", { ...filter, limit: MOST_ROWS }),
    ]);
    events.push(...episodes.events, ...others.events.filter(({ kind }) => !SHOCKS.includes(kind)));
  }
  return { events: events.reverse(), after };
}

export class EventTable {
  #published = new Map(); // Each episode's events. The episode with the latest is last.
  #filter = {};
  #shown = [];
  #nodes = new Map();
  #following = new AbortController();
  #timer = null;
  #selected = null;
  #opened = new Set();
  #byRarity = false;

  constructor(listeners) {
    this.listeners = listeners;
    setUpSorting((byRarity) => ((this.#byRarity = byRarity), this.#draw()));
  }

  newestJump() {
    return this.#shown.flatMap((row) => row.events).findLast((e) => e.kind === "jump" && e.status === "confirmed");
  }

  eventsOf(symbol) {
    return [...this.#published.values()].filter(([event]) => event.symbol === symbol).flat();
  }

  /** After a change in how cells are written. */
  rewrite() {
    for (const node of this.#nodes.values()) delete node.dataset.content;
    this.#draw();
  }

  select(id) {
    this.#selected = id;
    this.#draw();
  }

  /** Starts afresh with the rows that pass `filter`. */
  async show(filter) {
    this.#following.abort();
    const { signal } = (this.#following = new AbortController());
    let first;
    while (!(first = await pastEvents(filter).catch(() => null))) {
      this.listeners.onLive(false);
      $("no-events").textContent = "Events cannot be loaded. Trying again…";
      await pause(1000);
      if (signal.aborted) return;
    }
    if (signal.aborted) return;
    this.#published.clear();
    this.#filter = filter;
    $("no-events").textContent = Object.values(filter).some(Boolean)
      ? "No recent event matches these filters."
      : "No events yet. They appear here as they happen.";
    this.#add(first.events);
    this.listeners.onPast(first.events);
    follow({ symbol: filter.symbol }, first.after, signal, {
      ...this.listeners,
      onEvents: (events) => {
        this.#add(events);
        const news = events.map((event) => ({ event, row: rowOf(this.#published.get(episodeOf(event))) }));
        this.listeners.onEvents(news.filter(({ row }) => passes(row, filter)));
      },
    });
  }

  #add(events) {
    for (const event of events) {
      const names = [...new Set([event.id, episodeOf(event)])]; // An earlier release's alert named no episode.
      const earlier = names.flatMap((name) => this.#published.get(name) ?? []);
      for (const name of names) this.#published.delete(name);
      this.#published.set(episodeOf(event), [...earlier, event]);
    }
    this.#timer ??= setTimeout(() => this.#draw(), REDRAW_MS);
  }

  /** Keeps the newest rows that pass, and as many that may yet. A market event outlasts its symbols' crowd. */
  #trim() {
    const rows = [...this.#published.values()].map(rowOf);
    const passing = rows.filter((row) => passes(row, this.#filter));
    const markets = passing.filter(({ kind }) => kind === "market").slice(-MOST_MARKETS);
    const movers = markets.flatMap(contentsAmong(passing));
    const kept = new Set([...passing.slice(-MOST_ROWS), ...movers, ...markets]);
    for (const row of rows.slice(0, -3 * MOST_ROWS)) if (!kept.has(row)) this.#published.delete(row.id);
    this.#shown = passing.filter((row) => kept.has(row)).sort(byTime);
  }

  #draw() {
    clearTimeout(this.#timer);
    this.#timer = null;
    this.#trim();
    const lines = this.#bottomFirst();
    const keys = new Set(lines.map(({ key }) => key));
    for (const [key, node] of this.#nodes) {
      if (!keys.has(key)) {
        node.remove();
        this.#nodes.delete(key);
      }
    }
    let below = null;
    for (const { key, row, inside = false, opens } of lines) {
      const node = this.#nodes.get(key) ?? el("tr");
      this.#nodes.set(key, node);
      const { id, status } = row.latest ?? row;
      const content = `${id} ${status} ${row.events?.length}`;
      if (node.dataset.content !== content) {
        Object.assign(node.dataset, { content, status: row.status });
        node.replaceChildren(...eventCells(row));
      }
      node.onclick = () => {
        if (opens && !this.#opened.delete(row.id)) this.#opened.add(row.id);
        this.listeners.onPick(row.lead ?? row, !opens);
      };
      node.classList.toggle("selected", (row.events ?? [row]).some((event) => event.id === this.#selected));
      node.classList.toggle("inside", inside);
      node.ariaExpanded = opens ? this.#opened.has(row.id) : null;
      if (!node.isConnected || node.nextSibling !== below) $("events").insertBefore(node, below);
      below = node;
    }
    $("no-events").hidden = lines.length > 0;
  }

  #bottomFirst() {
    const contentsOf = contentsAmong(this.#shown);
    const rows = this.#byRarity ? this.#shown.toSorted((a, b) => rarityOf(a) - rarityOf(b)) : this.#shown;
    return rows.flatMap((row) => [
      ...(this.#opened.has(row.id) ? contentsOf(row).toReversed() : []).map((each) => ({ key: `${row.id} ${each.id}`, row: each, inside: true })),
      { key: row.id, row, opens: contentsOf(row).length > 0 },
    ]);
  }
}
