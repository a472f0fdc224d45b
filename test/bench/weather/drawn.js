import { seeded } from './random.js';
import { glide } from './shapes.js';

function lots(number) {
  const random = seeded(number + 5000);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const between = (least, most) => least + random() * (most - least);
  const scaled = (least, most) => Math.exp(between(Math.log(least), Math.log(most)));
  return { random, pick, between, scaled };
}

/** A server with no queue slows to around the deadline, and may recover. A limit can only lose here. */
export function drawSlowdown(number) {
  const { pick, between, scaled } = lots(number);
  const [latency, peak, ms] = [scaled(10, 250), between(500, 1500), scaled(300, 12_000)];
  const [rate, surge] = [scaled(12, 110), pick([1, 1, 1, between(1.5, 4)])];
  const end = pick([Infinity, Infinity, between(4000, 18_000)]);
  const [after, fallMs] = [pick([latency, between(300, 750)]), pick([1, ms])];
  const risen = (t) => glide(Math.min(t, end), ms, latency, peak);
  return {
    name: `${number}: to ${peak.toFixed(0)} ms, with ${surge.toFixed(1)} times the calls`,
    batch: pick([1, 1, 1, 1, 1, 10]),
    processes: pick([1, 1, 1, 1, 4]),
    rate: (t) => (t < 0 ? rate : rate * surge),
    server: { latency, sigma: pick([0.02, 0.1, 0.25, 0.4, 0.8]) },
    trouble: ({ t }) => ({ latency: glide(t - end, fallMs, risen(t), after) }),
  };
}

/** A weather that nobody chose: a server, its callers and up to three spells of trouble, drawn by lot. */
export function drawWeather(number) {
  const { random, pick, between, scaled } = lots(number);
  const deadline = pick([300, 1000, 1000, 3000]);
  const latency = deadline * scaled(0.01, 0.4);
  const rate = (scaled(5, 120) * 1000) / deadline;
  const busy = (rate * latency) / 1000;
  const size = Math.ceil(busy / between(0.3, 0.85));
  const bounded = { workers: size, queue: size * pick([1, 4]) };
  const capacity = pick([{}, {}, { workers: size }, { workers: size }, bounded, { cores: size }]);

  /** Each makes the conditions of one spell from `x`, a number from 0 to 1. */
  const troubles = {
    calm: () => ({}),
    surge: () => ({}),
    slow: ({ x }) => ({ latency: deadline * (0.3 + 1.1 * x) }),
    ramp: ({ x, t, ms }) => ({ latency: glide(t, ms / 2, latency, deadline * (0.3 + 1.1 * x)) }),
    frozen: ({ t, ms }) => ({ frozenMs: Math.max(0, ms - t) }),
    'all hang': () => ({ hangs: 1 }),
    'some hang': ({ x }) => ({ hangs: 0.05 + 0.65 * x }),
    'all refused': () => ({ refuses: 1 }),
    'some refused': ({ x }) => ({ refuses: 0.1 + 0.8 * x }),
    'some fail': ({ x }) => ({ fails: 0.1 + 0.8 * x }),
    'some are dear': ({ x, input }) => input < 0.01 + 0.2 * x && { latency: 1.5 * deadline },
    quota: ({ x }) => ({ quota: rate * (0.3 + 0.8 * x) }),
    'few at once': ({ x }) => ({ atOnce: Math.ceil(busy * (0.4 + 0.8 * x)) }),
  };
  let end = 0;
  const spells = Array.from({ length: pick([1, 2, 2, 3]) }, () => {
    const ms = deadline * between(1, 10);
    return { kind: pick(Object.keys(troubles)), x: random(), from: end, to: (end += ms), ms };
  });
  if (random() < 0.5) spells.at(-1).to = Infinity;
  const spellAt = (t) => spells.find(({ from, to }) => t >= from && t < to);

  const loop = { rate: 0, loop: { workers: Math.ceil(2 * busy) + 1, thinkMs: latency } };
  const options = pick([{}, {}, {}, {}, { attemptTimeout: deadline / 2 }, { maxAttempts: 3 }]);
  const writes = pick([0, 0, 0, 0.4]);
  return {
    name: `${number}: ${spells.map(({ kind }) => kind).join(', then ')}`,
    deadline,
    calmMs: 10 * deadline,
    scoredMs: 30 * deadline,
    processes: pick([1, 1, 1, 3]),
    rate: (t) => rate * (spellAt(t)?.kind === 'surge' ? 1.3 + 2.7 * spellAt(t).x : 1),
    ...pick([{}, {}, {}, {}, { batch: pick([5, 20]) }, loop]),
    options: (input) => (input >= 1 - writes ? { idempotent: false } : options),
    server: { latency, sigma: pick([0.05, 0.2, 0.4, 0.8]), ...capacity },
    trouble: ({ t, input }) => {
      const spell = spellAt(t);
      return spell && troubles[spell.kind]({ ...spell, t: t - spell.from, input });
    },
  };
}
