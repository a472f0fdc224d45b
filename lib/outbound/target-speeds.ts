import { RecentMap } from '../bounds/recent-map.js';
import type { AttemptView } from '../core/extensions.js';
import { keyOf } from './target-key.js';

/** Targets within this many times the quickest count as equal, and share the load. */
const EQUAL = 2;
/** A target's latency follows about this many answers. */
const MEMORY = 4;
/** A missed deadline has to outweigh the many attempts that a slow but well target has in flight. */
const MISS = 10;
/** A slow target is tried again after the pool's default rest. Longer would overload the others in a rolling deploy. */
const FORGET_MS = 5000;

interface Speed {
  inFlight: number;
  latencyMs: number | undefined;
  forgetAt: number;
}

/** For `adaptive`, how soon each target is likely to answer: its latency times its attempts in flight. */
export class TargetSpeeds {
  private readonly speeds = new RecentMap<Speed>();

  quickest<Target>(targets: readonly Target[]): readonly Target[] {
    const now = performance.now();
    const speeds = targets.map((target) => this.of(target));
    const known = speeds.map(({ latencyMs, forgetAt, inFlight }) =>
      // A forgotten target gets one attempt at a time, until it has answered.
      now < forgetAt || (inFlight > 0 && forgetAt > 0) ? latencyMs : undefined,
    );
    const hopedMs = Math.min(...known.map((ms) => ms ?? Infinity));
    const costs = speeds.map(
      ({ inFlight }, i) => (inFlight + 1) * (known[i] ?? (hopedMs < Infinity ? hopedMs : 1)),
    );
    const least = Math.min(...costs);
    return targets.filter((_, i) => costs[i]! <= EQUAL * least);
  }

  noteSent(target: unknown): void {
    this.of(target).inFlight++;
  }

  /** A target that has failed is rested by its pool. To slow it here too would keep it out once it is well. */
  noteEnd({ health, verdict, target, elapsedMs }: AttemptView, isMiss: boolean): void {
    const speed = this.of(target);
    const now = performance.now();
    const tookMs = Math.max(1, elapsedMs);
    const beforeMs = now < speed.forgetAt ? speed.latencyMs : undefined;
    speed.inFlight = Math.max(0, speed.inFlight - 1);
    if (health === 'up') speed.latencyMs = ((MEMORY - 1) * (beforeMs ?? tookMs) + tookMs) / MEMORY;
    else if (verdict || tookMs <= (beforeMs ?? 0)) return;
    // It would have taken longer still, so the time is added rather than averaged.
    else speed.latencyMs = (beforeMs ?? tookMs) + (isMiss ? MISS : 1) * tookMs;
    speed.forgetAt = now + FORGET_MS;
  }

  reset(): void {
    for (const speed of this.speeds.values()) speed.forgetAt = 0;
  }

  private of(target: unknown): Speed {
    const key = keyOf(target);
    if (!this.speeds.has(key))
      this.speeds.set(key, { inFlight: 0, latencyMs: undefined, forgetAt: 0 });
    return this.speeds.get(key)!;
  }
}
