// A job that has stopped cannot say so, so the page holds the time of the last run against the reader's clock.
const allowedHours = +document.currentScript.dataset.hours;

function showIfLate() {
  const lead = document.querySelector(".lead"), [day, time] = lead.textContent.match(/\d[\d:-]+/g);
  const hours = (Date.now() - Date.parse(`${day}T${time}Z`)) / 3.6e6;
  if (!(hours > allowedHours)) return;
  const make = (tag, keys) => Object.assign(document.createElement(tag), keys);
  const age = hours < 72 ? `${Math.round(hours)} hours` : `${Math.round(hours / 24)} days`;
  const header = make("header"), banner = make("div", { className: "banner bad", id: "late" });
  header.append(make("strong", { textContent: "overdue" }), make("span", { textContent: `The job has not run for ${age}. Check its schedule and its log.` }));
  banner.append(header);
  document.querySelector("#late, .banner.good")?.remove();
  lead.after(banner);
}

addEventListener("DOMContentLoaded", () => {
  showIfLate();
  setInterval(showIfLate, 600_000); // the page may stay open on a station's screen
});
