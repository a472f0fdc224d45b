// Holds `adaptive` to its goals on five seeds, and to the default in every weather. It needs a build.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { percent } from '../table.js';
import { ALL } from './all.js';
import { adaptiveIn, ours } from './callers.js';
import { simulate } from './simulate.js';
import { MAIN } from './weathers.js';

/** How far `adaptive` may be below the default, unless the weather says that it `loses` more. */
const ALLOWED = 0.02;

/** Processes that share the weathers out. */
const SHARDS = 2;
const shard = process.env.WEATHER_SHARD;
const share = (weathers) => Object.entries(weathers).filter((_, i) => i % SHARDS === Number(shard));

function fail(message) {
  console.error(message);
  process.exitCode = 1;
}

async function goals() {
  for (const [name, weather] of share(MAIN)) {
    for (const seed of [1, 2, 3, 4, 5]) {
      const score = await simulate(weather, await adaptiveIn(weather), seed);
      for (const [key, goal] of Object.entries(weather.goal)) {
        const isMet = key === 'answered' ? score[key] >= goal : score[key] <= goal;
        if (!isMet) fail(`${name}, seed ${seed}: ${key} is ${score[key]}, against ${goal}.`);
      }
    }
  }
}

async function compare(name, weather, more) {
  const answered = async (options) => {
    const play = async (seed) => (await simulate(weather, await ours(options), seed)).answered;
    return ((await play(1)) + (await play(2))) / 2;
  };
  const [learned, usual] = [await answered({ adaptive: true, ...more }), await answered({})];
  const line = `${name}: ${percent(learned)}, against ${percent(usual)} by default.`;
  if (learned < usual - (weather.loses ?? ALLOWED)) fail(line);
  else if (learned < usual - ALLOWED) console.log(`A known loss. ${line}`);
}

async function rule() {
  for (const [name, weather] of share(ALL)) await compare(name, weather);
}

/** Some calls are dear, and a hedge doubles them. `adaptive` hedges HTTP reads unasked, so the rule holds here too. */
async function hedges() {
  for (const [name, weather] of share(ALL))
    if (weather.hasDearCalls) await compare(`${name}, with hedges`, weather, { hedge: true });
}

const parts = { goals, rule, hedges };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(parts);
if (shard) {
  for (const part of chosen) await parts[part]();
} else {
  const start = (_, i) =>
    fork(process.argv[1], chosen, { env: { ...process.env, WEATHER_SHARD: `${i}` } });
  const children = Array.from({ length: SHARDS }, start);
  const exits = await Promise.all(children.map((child) => once(child, 'exit')));
  if (exits.some(([code]) => code !== 0)) process.exitCode = 1;
  else console.log(`adaptive passes: ${chosen.join(', ')}.`);
}
