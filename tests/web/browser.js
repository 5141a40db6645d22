// Uses the dashboard in headless Chromium, as an operator would.
// Usage: node browser.js DEADTIME FOLDER. The folder takes the daemons' files and the screenshots.

const assert = require("node:assert/strict");
const { execFileSync, spawn } = require("node:child_process");
const fs = require("node:fs");
const puppeteer = require("puppeteer-core");

const [binary, folder] = process.argv.slice(2);
const PATIENCE = 180000;
const MARKUP = '<img src=x onerror="console.error(1)">&amp;</b>';
const daemons = [];

/** Resolves to the daemon, with the link that its log gives. */
function start(...files) {
  const env = {
    ...process.env,
    DEADTIME_RUNTIME__LISTEN: "127.0.0.1:0",
    DEADTIME_RUNTIME__SOCKET: `${folder}/control.sock`,
  };
  const daemon = spawn(binary, ["run", ...files], { env, stdio: ["ignore", "ignore", "pipe"] });
  daemons.push(daemon);
  let log = "";
  return new Promise((resolve, reject) => {
    daemon.on("exit", () => reject(new Error(log)));
    daemon.stderr.on("data", (text) => {
      const link = (log += text).match(/(http:[^\s;]+)[\s;]/);
      if (link) resolve({ daemon, link: link[1] });
    });
  });
}

function stop(daemon) {
  const ended = new Promise((resolve) => daemon.on("exit", resolve));
  daemon.kill();
  return ended;
}

async function open(browser, link) {
  const [page, errors] = [await browser.newPage(), []];
  page.setDefaultTimeout(PATIENCE);
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
  page.on("pageerror", (error) => errors.push(String(error)));
  page.on("request", (request) => new URL(request.url()).origin === new URL(link).origin || errors.push(request.url()));
  await page.setViewport({ width: 1360, height: 900 });
  await page.goto(link);
  const text = (selector) => page.$eval(selector, (node) => node.textContent);
  const shows = (selector, words) =>
    page.waitForFunction(
      (s, w) => document.querySelector(s)?.textContent.includes(w),
      { polling: 100 },
      selector,
      words,
    );
  const click = (selector) => page.locator(selector).click();
  return { page, errors, text, shows, click };
}

async function demonstration(browser) {
  const { daemon, link } = await start();
  const { page, errors, text, shows, click } = await open(browser, link);
  const gains = async () => (await text("#facts")).match(/Gains(.*)Margins/)[1];
  const gainsChange = (old) =>
    page.waitForFunction((words) => !document.querySelector("#facts").textContent.includes(words), {}, old);
  await shows("#test-state", "Done in");
  assert(!page.url().includes("token"));
  await page.waitForSelector("#sources", { hidden: true });

  await page.locator("#setpoint-input").fill("72");
  await page.keyboard.press("Enter");
  await shows("#setpoint", "72.00");
  await page.waitForFunction(() => Math.abs(parseFloat(document.querySelector("#measurement").textContent) - 72) < 0.2);

  const first = await gains();
  await click("#start");
  await click("#go");
  await shows("#mode", "autotune");
  await shows("#test-state", "Done in");
  await gainsChange(first);
  await shows("#review", "Before");
  await page.waitForSelector("#overlay", { visible: true });
  const second = await gains();

  await page.focus("#slider");
  for (let i = 0; i < 4; i++) await page.keyboard.press("ArrowLeft");
  await shows("#preview", "1.40");
  assert.equal(await gains(), second, "a preview changed the gains");
  await page.screenshot({ path: `${folder}/desktop.png`, fullPage: true });
  await click("#apply");
  await shows("#facts", "Ms 1.40");
  await click("#rollback");
  await shows("#facts", second);

  await click('[data-mode="manual"]');
  await page.locator("#output-input").fill("12.5");
  await page.keyboard.press("Enter");
  await shows("#output", "12.5");
  await click("#theme");
  await page.setViewport({ width: 820, height: 1180 });
  await page.screenshot({ path: `${folder}/tablet.png`, fullPage: true });
  assert(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "it scrolls sideways");
  assert.deepEqual(errors, []);

  await stop(daemon);
  await shows("#stale", "stale");
  assert(await page.$eval("#setpoint-input", (input) => input.disabled));
  await page.screenshot({ path: `${folder}/stale.png` });
  // The browser itself reports each connection that fails.
  assert.deepEqual(
    errors.filter((error) => !error.startsWith("Failed to load resource")),
    [],
  );
  await page.close();
}

async function markupAndFault(browser) {
  const name = JSON.stringify(MARKUP);
  const loops = `loops.${name} = { sample_time = 0.1, mode = "manual", input = { unit = "<i>", limits = [0, 10] } }`;
  fs.writeFileSync(`${folder}/a.toml`, `${loops}\nplants.${name} = { gain = 1, ambient = 20 }`);
  const { daemon, link } = await start(`${folder}/a.toml`);
  const { page, errors, text, shows } = await open(browser, link);
  await shows("#fault", "input.limits");
  await shows("#access", "View only");
  assert.deepEqual(
    [await text("#name"), await text("#loops b"), await text("#measurement small")],
    [MARKUP, MARKUP, "<i>"],
  );
  assert(await page.$eval("#reset", (button) => button.disabled), "a page with no token offers changes");
  await page.screenshot({ path: `${folder}/fault.png` });
  assert.deepEqual(errors, []);
  await page.close();
  await stop(daemon);
}

async function remoteSetpoint(browser) {
  fs.writeFileSync(
    `${folder}/remote.toml`,
    `plants.oven = { gain = 1, lags = [2], ambient = 20 }
    signals.demand = { range = [0, 100] }
    events = [{ at = 0, signals.demand = 64 }]
    loops.oven = { sample_time = 0.1, mode = "manual", remote_setpoint.signal = "demand" }`,
  );
  const { daemon } = await start(`${folder}/remote.toml`);
  const link = execFileSync(binary, ["ctl", "--socket", `${folder}/control.sock`, "dashboard"], { encoding: "utf8" });
  const { page, errors, shows, click } = await open(browser, link.trim());
  await shows("#setpoint", "64.0");
  assert(await page.$eval("#setpoint-input", (input) => input.disabled), "a remote setpoint can be typed over");
  await page.screenshot({ path: `${folder}/remote.png` });
  await click('[data-remote="false"]');
  await page.locator("#setpoint-input").fill("30");
  await page.keyboard.press("Enter");
  await shows("#setpoint", "30.0");
  await click('[data-remote="true"]');
  await shows("#setpoint", "64.0");
  assert.deepEqual(errors, []);
  await page.close();
  await stop(daemon);
}

async function firing(browser) {
  const name = JSON.stringify(MARKUP);
  fs.writeFileSync(
    `${folder}/kiln.toml`,
    `plants.kiln = { gain = 10, lags = [2], dead_time = 0.2, ambient = 20 }
    signals.door = {}
    profiles.${name} = { segments = [{ to = 50, rate = 1 }] }
    profiles.glaze = { segments = [{ to = 300, rate = 50 }, { hold = "5h" }, { to = 100, rate = "100/h" }], end = "off" }
    events = [{ at = 0, signals.door = 1 }, { at = 0.5, signals.door = 0 }]
    [loops.kiln]
    sample_time = 0.05
    mode = "manual"
    input.unit = "°C"
    output = { range = [0, 100], unit = "%" }
    model = { gain = 10, lags = [2], dead_time = 0.2 }
    guard.enabled = false
    interlocks.open = { signal = "door", above = 0.5, latch = true }
    alarms.${name} = { kind = "high", level = 250, latch = true }`,
  );
  await start(`${folder}/kiln.toml`);
  const link = execFileSync(binary, ["ctl", "--socket", `${folder}/control.sock`, "dashboard"], { encoding: "utf8" });
  const { page, errors, text, shows, click } = await open(browser, link.trim());
  await shows("#alarm", "waits to be reset");
  await shows("#mode", "interlock");
  await shows("#signals", "door0");
  await click("#alarm button");
  await page.waitForSelector("#alarm", { hidden: true });

  assert.equal(await text("#profile-name option"), MARKUP);
  await page.select("#profile-name", "glaze");
  await shows("#profile-note", "It takes 7\u00a0h");
  await page.locator("#profile-after").fill("6");
  await click('[data-profile="start"]');
  await shows("#profile-state", "starts in 6\u00a0h");
  await click('[data-profile="skip"]');
  await click("#profile-go");
  await shows("#profile-state", "segment 2 of 3");
  await shows("#profile-note", "where it is");
  await shows("#alarm", MARKUP);
  await page.screenshot({ path: `${folder}/firing.png`, fullPage: true });
  await click("#alarm button");
  await shows("#alarm", "Acknowledged");

  await click('[data-profile="abort"]');
  await shows("#profile-effect", "turned off");
  await click("#profile-cancel");
  await page.setViewport({ width: 400, height: 800 });
  await page.screenshot({ path: `${folder}/phone.png`, fullPage: true });
  assert(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "it scrolls sideways");
  assert((await text("#profile-state")).includes("segment 2"), "a cancelled abort was carried out");
  await click('[data-profile="abort"]');
  await click("#profile-go");
  await shows("#profile-state", "the loop is off");
  await shows("#entries", "the profile glaze is aborted");
  assert.deepEqual(errors, []);
}

async function adaptation(browser) {
  const loop = (name, keys) => `[loops.${name}]
    sample_time = 0.01
    setpoint = 40
    output = { range = [0, 100], unit = "%" }
    model = { gain = 1, lags = [0.2], dead_time = 0.1 }
    ${keys}`;
  fs.writeFileSync(
    `${folder}/fouled.toml`,
    `plants.fouled = { gain = 0.6, lags = [0.2], dead_time = 0.1, noise = 0.01 }
    plants.idle = { gain = 1 }
    ${loop("fouled", "")}
    ${loop("idle", 'mode = "manual"')}`,
  );
  const { daemon } = await start(`${folder}/fouled.toml`);
  const ctl = (...words) =>
    execFileSync(binary, ["ctl", "--socket", `${folder}/control.sock`, ...words], { encoding: "utf8" });
  const { page, errors, text, shows, click } = await open(browser, ctl("dashboard").trim());
  await shows("#health-rows", "idle");
  assert.equal(await text("#health-rows a"), "fouled");
  await click("#health th:nth-child(2) button");
  assert.equal(await text("#health-rows a"), "idle");
  assert.equal(await text("#health-rows td:nth-child(2)"), "0\u00a0%");

  for (let step = 0; !(await text("#alarm")).includes("Take the new tuning"); step++) {
    assert(step < 60, "no model was confirmed");
    ctl("setpoint", "fouled", step % 2 ? "40" : "30");
    await new Promise((resolve) => setTimeout(resolve, 3000));
  }
  await shows("#alarm", "its gain has gone from 1 to 0.");
  await shows("#facts", "On the plantMs");
  await page.screenshot({ path: `${folder}/mismatch.png`, fullPage: true });
  await page.setViewport({ width: 400, height: 800 });
  await page.screenshot({ path: `${folder}/mismatch-phone.png`, fullPage: true });
  assert(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "it scrolls sideways");
  await click("#alarm button");
  await shows("#facts", "what was learnt in operation");
  await page.waitForSelector("#alarm", { hidden: true });
  assert.deepEqual(errors, []);
  await page.close();
  await stop(daemon);
}

async function main() {
  const args = ["--no-sandbox", "--disable-background-networking", "--disable-component-update", "--no-proxy-server"];
  args.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
  const browser = await puppeteer.launch({
    executablePath: "/usr/bin/chromium",
    args,
    timeout: PATIENCE,
    userDataDir: `${folder}/browser`,
  });
  try {
    await demonstration(browser);
    await markupAndFault(browser);
    await remoteSetpoint(browser);
    await adaptation(browser);
    await firing(browser);
  } finally {
    daemons.forEach((daemon) => daemon.kill());
    await browser.close();
  }
}

main();
