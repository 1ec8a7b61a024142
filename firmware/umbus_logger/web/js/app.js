"use strict";
// Shows the view that the address names, and keeps it fresh with as few calls as will do.

const REFRESH_MS = 5000;
const HURRIED_REFRESH_MS = 1500;
// `open` runs on arrival, `load` when there are new readings, and `watch` with each status.
// That returns whether something is under way, and so worth asking for again soon.
const VIEWS = {
  meters: { load: loadOverview, show: showOverview },
  meter: { open: openMeter, load: loadMeter },
  bill: { load: loadBill },
  add: { watch: showScan },
  settings: { open: openSettings, watch: showConnections },
  modbus: { open: openModbus },
};
let view, opening, visits = 0, timer, loaded = {}, isRefreshing = false, isDueAgain = false;

const loadMeters = async () => (logger.meters = await api("places"));

function showFailure(error) {
  if (error != VIEW_WAS_LEFT) showProblems("bad lost", [[error.message, "What is shown may be out of date. The page keeps trying."]]);
}

async function loadStatus() {
  const status = (logger.status = await api("status"));
  logger.clockAhead = status.time && Date.parse(status.time) / 1000 - Date.now() / 1000;
  document.title = `${status.name} · umbus`;
  fill("#name", status.name);
  // That the page reaches a release on trial is what confirms it.
  if (status.update?.state == "trial") await api("update");
  return status;
}

// Runs `load` unless it has run for this news already.
async function loadOnce(part, news, load) {
  const own = loaded;
  if (own[part] == news) return;
  await load();
  own[part] = news;
}

async function bringUpToDate() {
  const status = await loadStatus(), shown = view, visit = visits;
  // A cycle brings new readings all along, which are fetched when it is over.
  const readings = status.polling && loaded.readings ? loaded.readings : [status.next_seq, status.meters, !status.time, logger.zone.dayOf(now())].join();
  await loadOnce("meters", [readings, status.failing_meters, status.last_alarm, status.meters].join(), loadMeters);
  if (!status.meters) logger.scan = await api("scan");
  if (!logger.archives) {
    showVerdict(false);
    shown.show?.();
  }
  await opening;
  const isUnderWay = visit == visits && (await shown.watch?.());
  await loadOnce("readings", readings, loadNewest);
  showVerdict(true);
  if (visit == visits) await loadOnce("view", [loaded.meters, visit].join(), () => shown.load?.());
  await loadOnce("faults", loaded.meters, () => loadFaults().catch(() => {}));
  showVerdict(true);
  return isUnderWay || logger.meters.some((meter) => !markOf(meter).seq && meter.result == "not_read_yet");
}

// One at a time. After a change, all is asked for anew.
async function refresh(hasChanged) {
  if (hasChanged) loaded = {};
  if (isRefreshing) return (isDueAgain = true);
  clearTimeout(timer);
  isRefreshing = true;
  const isUnderWay = !(isUpdating || (document.hidden && logger.status)) && (await bringUpToDate().catch(showFailure));
  timer = setTimeout(refresh, isDueAgain ? 0 : isUnderWay ? HURRIED_REFRESH_MS : REFRESH_MS);
  isRefreshing = isDueAgain = false;
}

function showView() {
  const [asked, address] = location.hash.slice(1).split("/"), name = Object.hasOwn(VIEWS, asked) ? asked : "meters";
  for (const each in VIEWS) $("#" + each).hidden = each != name;
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash == "#" + ({ meter: "meters", modbus: "settings" }[name] || name) ? "page" : null;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  document.body.className = name;
  view = VIEWS[name];
  visits++;
  scrollTo(0, 0);
  refresh();
  opening = Promise.resolve(view.open?.(address)).catch((error) => toast(error.message));
}

for (const close of document.querySelectorAll(".close")) close.onclick = () => close.closest("dialog").close();
document.onvisibilitychange = () => refresh();
onhashchange = showView;
showView();
