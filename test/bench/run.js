// Usage: npm run bench [-- section ...]
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { wrappedAxios } from './axios.js';
import { chart } from './chart.js';
import { OURS } from './contestants.js';
import { durable } from './durable.js';
import { LONG, parsers, SHORT, steepest } from './growth.js';
import { requestsPerSecond } from './load.js';
import { interleave, median, quantile } from './measure.js';
import { queued } from './queued.js';
import { percent, table } from './table.js';
import { loopback } from './weather/loopback.js';
import { climate, drawn, unseen, weather } from './weather/report.js';

const LEAN = 'cockatiel, abortOnReturn off';
const PEERS = ['cockatiel', 'p-retry', 'async-retry', 'nestjs-resilience'];

/** Prints each name's median, and the median of its ratios to the first name, round by round. */
function compare(title, unit, samples, digits = 1) {
  const [first] = Object.values(samples);
  const ratio = (name, share) =>
    quantile(
      samples[name].map((value, round) => value / first[round]),
      share,
    ).toFixed(2);
  const medians = Object.entries(samples).map(([name, values]) => [name, median(values)]);
  table(
    title,
    [unit, 'Ratio', 'Quartiles'],
    medians.map(([name, value]) => [
      name,
      value.toFixed(digits),
      ratio(name, 0.5),
      samples[name] === first ? '' : `${ratio(name, 0.25)} to ${ratio(name, 0.75)}`,
    ]),
  );
  return medians;
}

const run = (names, request, settings) => interleave(names, ({ ask }) => ask(...request), settings);

const cells = (runs) => [
  median(runs.map((one) => one.perCaller)).toFixed(2),
  percent(median(runs.map((one) => one.recovered))),
];

const sections = {
  async success() {
    const title = 'Success on the first attempt';
    const samples = await run(
      [OURS, `${OURS}, adaptive`, 'floor', 'floor, keeping the timer list', ...PEERS, LEAN],
      ['success'],
      {
        starts: 5,
        rounds: 7,
        warmUps: 3,
      },
    );
    const medians = compare(title, 'µs a call', samples, 2);
    writeFileSync(
      new URL('../../docs/performance.svg', import.meta.url),
      chart(`${title}: time per call`, medians, OURS),
    );
  },

  async signal() {
    compare(
      'The same, reading the signal',
      'µs a call',
      await run([OURS, 'floor and an AbortController', 'cockatiel', LEAN], ['signal'], {
        starts: 5,
        rounds: 7,
        warmUps: 3,
      }),
      2,
    );
  },

  async http() {
    for (const platform of ['Express', 'Fastify']) {
      const names = ['pass-through', OURS, 'pass-through in AsyncLocalStorage.run'].map(
        (name) => `${platform}: ${name}`,
      );
      const settings = { starts: 5, rounds: 45, warmUps: 25, script: 'server-process.js' };
      const samples = await interleave(
        names,
        ({ ready }) => requestsPerSecond(ready, 100),
        settings,
      );
      compare(`A trivial GET route on ${platform}`, 'Requests a second', samples, 0);
    }
  },

  async heap() {
    const names = [OURS, ...PEERS];
    const [few, many] = [
      await run(names, ['heap', 10_000], { rounds: 1 }),
      await run(names, ['heap', 100_000], { rounds: 1 }),
    ];
    const kB = ([bytes]) => (bytes / 1000).toFixed(2);
    table(
      'Heap per waiting call',
      ['kB, of 10,000', 'kB, of 100,000', 'Ratio'],
      names.map((name) => [
        name,
        kB(few[name]),
        kB(many[name]),
        (many[name][0] / many[OURS][0]).toFixed(2),
      ]),
    );
  },

  async lateness() {
    for (const readsSignal of [false, true]) {
      const names = [OURS, 'cockatiel', ...(readsSignal ? [] : ['nestjs-resilience'])];
      const samples = await run(names, ['lateness', { count: 10_000, readsSignal }], {
        starts: 3,
        rounds: 3,
        warmUps: 1,
      });
      compare(
        `Lateness of 10,000 hung calls${readsSignal ? ' that read the signal' : ''}`,
        'p99, ms',
        samples,
      );
    }
  },

  async outages() {
    const samples = await run(
      [OURS, ...PEERS, 'cockatiel, tuned', 'p-retry, tuned'],
      ['outages', 500],
      { rounds: 3 },
    );
    const rows = Object.entries(samples).map(([name, runs]) => [name, ...cells(runs)]);
    table('Outages that end within 85% of 500 ms', ['Attempts a call', 'Recovered in time'], rows);
  },

  async storm() {
    const names = [`${OURS}, budget`, OURS, ...PEERS];
    const arrivals = [
      await run(names, ['storm', 0], { rounds: 3 }),
      await run(names, ['storm', 3000], { rounds: 3 }),
    ];
    const columns = [
      'At once: calls per caller',
      'Recovered',
      'Over 3 s: calls per caller',
      'Recovered',
    ];
    table(
      'The retry storm',
      columns,
      names.map((name) => [name, ...arrivals.flatMap((samples) => cells(samples[name]))]),
    );
  },

  axios: wrappedAxios,
  queued,
  durable,
  weather,
  unseen,
  climate,
  drawn,
  loopback,

  growth() {
    const rows = Object.entries(parsers).map(([name, parse]) => {
      const { shape, growth } = steepest(parse);
      // Linear is 16 and quadratic is 256.
      if (growth > 64) throw new Error(`${name} grows ${growth} times on ${JSON.stringify(shape)}`);
      return [name, growth.toFixed(0)];
    });
    table(`Time for ${LONG / SHORT} times the input, on the worst input found`, ['Ratio'], rows);
  },

  async bystander() {
    const sample =
      (hasOwnStorage) =>
      async ({ ask }) =>
        1000 * (await ask('bystander', hasOwnStorage));
    const measure = (hasOwnStorage) =>
      interleave(['p-retry', OURS], sample(hasOwnStorage), { starts: 3, rounds: 5, warmUps: 1 });
    compare(
      'An unrelated await, in a process that has used the library',
      'ns',
      await measure(false),
      0,
    );
    compare('The same, beside an AsyncLocalStorage of its own', 'ns', await measure(true), 0);
  },
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(sections);
const unknown = chosen.find((name) => !Object.hasOwn(sections, name));
if (unknown)
  throw new Error(`No section "${unknown}". Known: ${Object.keys(sections).join(', ')}.`);
console.log(
  `Node ${process.versions.node}, ${cpus().length} cores of ${cpus()[0].model}. Medians; ratios are to the first row.`,
);
console.log('p-retry and async-retry cannot cut a hung attempt, and give it no signal.');
for (const name of chosen) await sections[name]();
