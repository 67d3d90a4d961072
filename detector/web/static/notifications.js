// The browser's notifications. They follow the stream, since a hidden tab's timers are too slow for polling.

import { follow, get } from "./api.js";
import { control } from "./control.js";
import { screen } from "./list.js";

const NOTIFY_WITHIN_MS = 1500;

/** One notification for each thing that is new, and one for all when they come in a crowd. */
export class Notifications {
  #told = new Set();
  #waiting = [];
  #following = null;

  constructor(onPick) {
    this.onPick = onPick;
    $("notify").hidden = !("Notification" in window) || !isSecureContext;
    $("notify").onclick = async () => {
      localStorage.setItem("notify", !this.#on && (await Notification.requestPermission()) === "granted");
      this.#show();
    };
    if (!$("notify").hidden) this.#show();
  }

  get #on() {
    return !$("notify").hidden && localStorage.getItem("notify") === "true" && Notification.permission === "granted";
  }

  #show() {
    $("notify").ariaPressed = this.#on;
    $("notify").textContent = Notification.permission === "denied" ? "Blocked" : "Notify";
  }

  /** Starts or stops following, as the button now stands. */
  async refresh() {
    if (this.#on === Boolean(this.#following)) return;
    this.#following?.abort();
    this.#following = null;
    if (!this.#on) return;
    const { events, after } = await get("events", { status: "provisional", limit: 1000 });
    this.#told = new Set(events.map(({ id }) => id)); // Their confirmations are no news.
    this.#following = new AbortController();
    follow(after, this.#following.signal, (news) => this.#consider(news));
  }

  /** With stars, only their symbols and the market count. */
  #consider(events) {
    const { stars } = control;
    for (const event of events) {
      const known = this.#told.delete(event.id);
      if (event.status === "provisional") this.#told.add(event.id);
      if (known || event.status === "retracted" || (stars.size && !stars.has(event.symbol) && event.kind !== "market")) continue;
      if (this.#waiting.push(event) === 1) setTimeout(() => this.#send(this.#waiting.splice(0)), NOTIFY_WITHIN_MS);
    }
  }

  async #send(news) {
    const ids = new Set(news.map(({ id }) => id));
    const since = news.map((event) => event.swing?.start ?? event.time).sort()[0];
    const { rows } = await screen({ since, sort: "time", limit: 1000 }).catch(() => ({ rows: [] }));
    const weight = (row) => (row.kind === "market" ? 1e6 : Math.abs(row.return));
    const [row, ...others] = rows.filter(({ events }) => events.some(({ id }) => ids.has(id))).sort((a, b) => weight(b) - weight(a));
    if (!row) return;
    const more = others.length && row.kind !== "market" ? `and ${format.count(others.length)} more` : "";
    const body = [format.time(row.time), format.note(row) || "jump", more].filter(Boolean).join(" · ");
    try {
      new Notification(`${format.name(row)} ${format.change(row)}`, { body, tag: row.id, icon: "static/icon.svg" }).onclick = () => {
        focus();
        this.onPick(row.lead);
      };
    } catch {
      $("notify").textContent = "Not here"; // Phones allow them only to service workers.
    }
  }
}
