import { RecentMap } from '../../bounds/recent-map.js';
import { keyOf } from '../../outbound/target-key.js';
import type { Part } from '../part.js';
import type { Ticket } from '../ticket.js';

/** Targets within this many times the quickest count as equal, and share the load. */
const EQUAL = 2;
/** A target's latency follows about this many answers. */
const MEMORY = 4;
/** A failure has to outweigh the many attempts that a slow but well target has in flight. */
const FAILURE = 10;
/** A slow target is tried again after the pool's default rest, or this many of its answers' times. */
const FORGET = { ms: 5000, answers: 5 };

interface Speed {
  inFlight: number;
  latencyMs: number | undefined;
  /** A slow target gets no attempts, so it has to be forgotten to be tried again. */
  forgetAt: number;
}

/** How soon each target is likely to answer: its latency times its attempts in flight. */
export class TargetSpeeds implements Part {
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

  started({ attempt }: Ticket): void {
    this.of(attempt.target).inFlight++;
  }

  leave({ attempt: { health, target, elapsedMs, hasStarted } }: Ticket): void {
    if (!hasStarted) return;
    const speed = this.of(target);
    const now = performance.now();
    const tookMs = Math.max(1, elapsedMs);
    const beforeMs = now < speed.forgetAt ? speed.latencyMs : undefined;
    speed.inFlight = Math.max(0, speed.inFlight - 1);
    const lostMs = health === 'down' ? FAILURE * tookMs : tookMs;
    if (health === 'up') speed.latencyMs = ((MEMORY - 1) * (beforeMs ?? tookMs) + tookMs) / MEMORY;
    // It would have taken longer still, so the time is added rather than averaged.
    else if (tookMs > (beforeMs ?? 0)) speed.latencyMs = (beforeMs ?? tookMs) + lostMs;
    else return;
    speed.forgetAt = now + Math.max(FORGET.ms, FORGET.answers * tookMs);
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
