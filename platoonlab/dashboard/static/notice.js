// The words over the map: whom the run waits for, what it has lost, and how it ended. Then its report.

import { byId, setText } from "./page.js";

const MOST_NAMED = 6;
const ENDED = { completed: "Every car has finished.", timeout: "The time ran out." };

export class Notice {
  constructor(run) {
    this.run = run;
    byId("open-report").addEventListener("click", () => showReport(true));
    byId("close-report").addEventListener("click", () => showReport(false));
  }

  /** At once, also in a hidden tab: the server goes with the run. After a failure, its cause stays in view. */
  fetchReport() {
    const { ending, status } = this.run;
    if (!ending.has_report) return;
    const frame = byId("report").querySelector("iframe");
    frame.addEventListener("load", () => {
      byId("open-report").hidden = false;
      showReport(status in ENDED);
    });
    frame.src = "report.html";
  }

  show() {
    const { ending, tick, open } = this.run;
    const news = this.#news();
    byId("notice").hidden = !news;
    byId("notice").classList.toggle("alarming", Boolean(open ? Object.keys(tick?.lost ?? {}).length : ending?.error));
    setText(byId("news"), news);
    byId("results").hidden = !ending?.folder;
    for (const id of ["folder", "report-folder"]) setText(byId(id), ending?.folder ?? "");
  }

  #news() {
    const { status, open, tick, missing, ending } = this.run;
    if (status === "disconnected") return "The run does not answer. Trying again.";
    if (!open) return ending ? (ending.error ?? ENDED[status] ?? "The run was interrupted.") : "Writing the results.";
    if (byId("jam").ariaPressed === "true") return "Click where the jammer stands.";
    if (missing.length) return `Waiting for ${some(missing, ", ")} to join.`;
    if (status === "waiting") return "Waiting for the nodes to get ready.";
    const lost = Object.entries(tick?.lost ?? {}).map(([node, cause]) => `${node} is lost: ${cause}.`);
    return lost.length ? `${some(lost, "\n")}\nThe run goes on.` : "";
  }
}

function showReport(shown) {
  byId("report").inert = !shown;
}

function some(items, separator) {
  const more = items.length > MOST_NAMED ? ` and ${items.length - MOST_NAMED} more` : "";
  return items.slice(0, MOST_NAMED).join(separator) + more;
}
