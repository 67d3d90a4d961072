// The incidents that are open now, above everything else, and the tab that lists past ones too.

import { get } from "./api.js";
import { muteButton } from "./control.js";
import { isHeld } from "./hold.js";
import { ROWS_AT_ONCE } from "./list.js";
import { view } from "./view.js";

const MOST_ROWS = 1000;

/** Those that pass the tab's filters, and the rest of the route's answer. */
export const listIncidents = (query) => get("incidents", { search: view.search, reason: view.reason, ...query });

export class IncidentLists {
  #limit = ROWS_AT_ONCE;
  #asked = null;
  #listed = [];
  #open = [];

  constructor({ onPick, onMore }) {
    this.onPick = onPick;
    $("more-incidents").onclick = () => ((this.#limit = Math.min(this.#limit + 200, MOST_ROWS)), onMore());
  }

  /** `now` is the `incidents` of /api/status. */
  showOpen({ open, counts, muted, unlisted }) {
    const fresh = new Map(open.map((event) => [event.id, event]));
    this.#open = this.#open.length && isHeld($("open")) ? this.#open.map((event) => fresh.get(event.id) ?? event) : open;
    const count = Object.values(counts).reduce((sum, each) => sum + each, 0);
    const parts = Object.entries(counts).map(([reason, each]) => `${format.count(each)} ${incident.reason({ reason }).toLowerCase()}`);
    $("open-card").hidden = !count && !this.#open.some((event) => !event.muted);
    $("open-title").textContent = `${format.count(count)} open incident${count === 1 ? "" : "s"}`;
    $("open-counts").textContent = [...parts, muted && `and ${format.count(muted)} muted`, unlisted && `${format.count(unlisted)} only under Incidents`].filter(Boolean).join(" · ");
    $("open-count").textContent = count + muted ? format.count(count + muted) : "";
  }

  async refresh(since) {
    if (view.tab !== "incidents") return;
    const asked = JSON.stringify([view.search, view.reason, view.span, this.#limit]);
    const { incidents, count, earlier } = await listIncidents({ since, limit: this.#limit });
    if (asked !== this.#asked || !this.#listed.length || !isHeld($("incident-rows"))) this.#listed = incidents;
    this.#asked = asked;
    $("more-incidents").hidden = count <= this.#limit || this.#limit === MOST_ROWS;
    Object.assign($("earlier-incidents"), { hidden: !earlier || !$("more-incidents").hidden, textContent: `Show ${format.count(earlier)} before this span` });
    const none = view.search || view.reason ? "No incident in this span passes the filters." : "No incidents in this span: no feed was frozen, silent, halted, in another unit or away from its other venues.";
    Object.assign($("no-incidents"), { hidden: this.#listed.length > 0, textContent: none });
  }

  /** A mute of the feed's `*` would cover every symbol, so it has no button. */
  draw(selected) {
    const item = (event) => incidentItem(event, { onPick: this.onPick, selected, action: event.symbol === "*" ? "" : muteButton(event.symbol) });
    patch($("open"), this.#open.filter(({ muted }) => !muted).map(item));
    patch($("incidents"), this.#listed.map(item));
  }
}
