// What a viewer chooses, kept in the browser: the time zone, the watch list, and notifications.

const NOTIFY_WITHIN_MS = 1500;

export function setUpZones(onChange) {
  const local = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const zones = new Set(["UTC", local, ...Intl.supportedValuesOf("timeZone")]);
  $("zones").append(...[...zones].map((zone) => el("option", { value: zone }, zone.replaceAll("_", " "))));
  const apply = () => {
    const stored = localStorage.getItem("zone");
    format.useZone(($("zones").value = zones.has(stored) ? stored : "UTC"));
    for (const heading of document.querySelectorAll(".time-heading")) {
      heading.textContent = `Time (${$("zones").value.split("/").at(-1).replaceAll("_", " ")})`;
    }
  };
  $("zones").onchange = () => {
    localStorage.setItem("zone", $("zones").value);
    apply();
    onChange();
  };
  apply();
}

export const watchList = {
  symbols: new Set(JSON.parse(localStorage.getItem("watch") ?? "[]")),
  toggle(symbol) {
    if (!this.symbols.delete(symbol)) this.symbols.add(symbol);
    localStorage.setItem("watch", JSON.stringify([...this.symbols]));
  },
};

/** One notification for each thing that is new, and one for all when they come in a crowd. */
export class Notifications {
  #told = new Set();
  #waiting = new Map(); // By episode.
  #timer = null;

  constructor(onPick) {
    this.onPick = onPick;
    $("notify").hidden = !("Notification" in window) || !isSecureContext;
    $("notify").onclick = async () => {
      const wanted = !this.#on && (await Notification.requestPermission()) === "granted";
      localStorage.setItem("notify", wanted);
      this.#show();
    };
    if (!$("notify").hidden) this.#show();
  }

  get #on() {
    return !$("notify").hidden && localStorage.getItem("notify") === "true" && Notification.permission === "granted";
  }

  #show() {
    $("notify").ariaPressed = this.#on;
    $("notify").textContent = Notification.permission === "denied" ? "Notifications blocked" : "Notify";
  }

  /** Alerts from before the page was opened, whose confirmations are no news. */
  know(events) {
    for (const event of events) if (event.status === "provisional") this.#told.add(event.id);
  }

  /** With a watch list, only its symbols and the market count. */
  consider(news) {
    for (const { event, row } of news) {
      const watched = !watchList.symbols.size || watchList.symbols.has(event.symbol) || event.kind === "market";
      const known = this.#told.delete(event.id);
      if (event.status === "provisional") this.#told.add(event.id);
      if (this.#on && watched && !known && event.status !== "retracted") this.#waiting.set(row.id, row);
    }
    if (this.#waiting.size) this.#timer ??= setTimeout(() => this.#send(), NOTIFY_WITHIN_MS);
  }

  #send() {
    const rank = (event) => (event.kind === "market" ? 1e6 : Math.abs(event.return));
    const [event, ...others] = [...this.#waiting.values()].sort((a, b) => rank(b) - rank(a));
    [this.#waiting, this.#timer] = [new Map(), null];
    const title = `${format.name(event)} ${format.change(event)}`;
    const more = others.length && event.kind !== "market" ? `and ${format.count(others.length)} more` : "";
    const body = [format.time(event.time), format.note(event) || "jump", more].filter(Boolean).join(" · ");
    try {
      new Notification(title, { body, tag: event.id, icon: "static/icon.svg" }).onclick = () => {
        focus();
        this.onPick(event.lead);
      };
    } catch {
      $("notify").textContent = "No notifications here"; // Phones allow them only to service workers.
    }
  }
}
