import { writeFileSync } from 'node:fs';
import { percent, table } from '../table.js';
import { SEEN } from './all.js';
import { BLIND } from './blind.js';
import { cockatiel, FIXED, opossum, ours } from './callers.js';
import { weatherChart } from './chart.js';
import { drawSlowdown, drawWeather } from './drawn.js';
import { simulate } from './simulate.js';
import { MAIN } from './weathers.js';

/** Another seed gives other arrivals, service times and jitter. */
const seed = Number(process.env.WEATHER_SEED ?? 1);

const cell = ({ answered, attempts }) => `${percent(answered)}, ${attempts.toFixed(2)}`;

/** The main weathers, beside the peers. */
export async function weather() {
  const contestants = {
    '`adaptive`': await ours({ adaptive: true }),
    'With `hedge: true`': await ours({ adaptive: true, hedge: true }),
    Default: await ours({}),
    'cockatiel, retries': await cockatiel({ isGuarded: false }),
    'cockatiel, guarded': await cockatiel({ isGuarded: true }),
    opossum: await opossum(),
  };
  const rows = [];
  for (const [name, one] of Object.entries(MAIN)) {
    const scores = [];
    for (const contestant of Object.values(contestants))
      scores.push(await simulate(one, contestant, seed));
    rows.push([name, scores]);
  }
  const columns = Object.keys(contestants);
  const cells = (show) => rows.map(([name, scores]) => [name, ...scores.map(show)]);
  table('Weather: answered in time, attempts a call', columns, cells(cell));
  table(
    'Weather: mean and p99 wait, ms',
    columns,
    cells(({ meanMs, p99Ms }) => `${meanMs.toFixed(0)}, ${p99Ms.toFixed(0)}`),
  );
  writeFileSync(
    new URL('../../../docs/weather.svg', import.meta.url),
    weatherChart(
      columns,
      cells(({ answered }) => answered),
    ),
  );
}

export const climate = () => besideTheBest('The weathers that shaped it', SEEN);
export const unseen = () => besideTheBest('Other weathers', BLIND);

export async function drawn() {
  await byLot('Any weather', 1000, drawWeather);
  await byLot('Slowdowns with no queue', 300, drawSlowdown);
}

/** How often, and by how much, `adaptive` differs from the default in weathers drawn by lot. */
async function byLot(title, length, draw) {
  const weathers = Array.from({ length }, (_, i) => draw(1000 * (seed + 1) + i));
  const answered = async (options) => {
    const shares = [];
    for (const one of weathers)
      shares.push((await simulate(one, await ours(options), seed)).answered);
    return shares;
  };
  const usual = await answered({});
  const rows = [];
  for (const hedge of [false, true]) {
    const learned = await answered({ adaptive: true, hedge });
    // A quiet name's batches may leave no call to score.
    const gains = learned.map((share, i) => 100 * (share - usual[i]) || 0);
    const worst = Math.min(...gains);
    rows.push([
      hedge ? 'With `hedge: true`' : '`adaptive`',
      ...[2, 10].map((points) => gains.filter((gain) => gain > points).length),
      ...[2, 10].map((points) => gains.filter((gain) => gain < -points).length),
      `${worst.toFixed(1)} (${weathers[gains.indexOf(worst)].name})`,
    ]);
  }
  const columns = ['Gains over 2 points', 'Over 10', 'Loses over 2 points', 'Over 10', 'Worst'];
  table(`${title}: ${length} drawn by lot, against the default`, columns, rows);
}

/** `adaptive`, beside whichever fixed setting answers the most callers in each weather. */
async function besideTheBest(title, weathers) {
  const rows = [];
  let near = 0;
  for (const [name, one] of Object.entries(weathers)) {
    const run = async (options) => simulate(one, await ours(options), seed);
    const usual = await run({});
    let best = { name: 'The default', ...usual };
    for (const [setting, options] of Object.entries(FIXED)) {
      if (best.answered >= 0.999) break;
      const score = await run(options);
      if (score.answered > best.answered) best = { name: setting, ...score };
    }
    const learned = [await run({ adaptive: true }), await run({ adaptive: true, hedge: true })];
    if (learned[1].answered >= best.answered - 0.05) near++;
    rows.push([name, ...[...learned, usual, best].map(cell), best.name]);
  }
  const columns = ['`adaptive`', 'With `hedge: true`', 'Default', 'Best fixed setting', 'Which'];
  table(`${title}: answered in time, attempts a call`, columns, rows);
  console.log(`With hedge: true, ${near} of ${rows.length} are within 5 points of the best.`);
}
