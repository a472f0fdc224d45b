import { maskName } from '../failures/masking.js';
import type { TargetStatus } from '../outbound/target-pool.js';
import { Gate } from './adaptive/gate.js';
import { Slots } from './concurrency.js';
import type { Dependency } from './dependency.js';
import { OPENED_BY_HAND } from './obstacles.js';
import { sentenceFor } from './reason-log.js';
import type { BreakerState } from './refusal.js';

/** One name's protection just now, added up over its partitions. */
export interface ProtectionStatus {
  /** The most open of its breakers, or `null` if it has none. */
  breaker: BreakerState | null;
  /** How much longer it is held open by hand, or `null`. */
  forcedOpenMs: number | null;
  /** The lowest cap on attempts in flight that holds in any partition, or `null`. */
  limit: number | null;
  /** Counted only under `adaptive` or `maxConcurrent`. */
  inFlight: number;
  /** Attempts that a limit or a budget is holding back. */
  queued: number;
  /** One sentence on why calls are being held back or refused, or `null`. */
  reason: string | null;
  partitions: number;
  /** The first 20 partitions whose breakers are not closed. */
  openPartitions: string[];
  /** The first 20 targets, as the pools last listed them. */
  targets: TargetStatus[];
}

/** A breaker has changed. `partition` is undefined where it stands for the whole name. */
export interface BreakerChange {
  name: string;
  partition: string | undefined;
  state: BreakerState;
}

/** Keeps the status small, however many tenants or servers there are. */
export const LISTED = 20;

export function summarize(
  states: readonly Dependency[],
  forcedMs: number | null,
): ProtectionStatus {
  const parts = states.flatMap((one) => one.parts);
  const limit = parts.reduce((least, part) => Math.min(least, part.limit ?? Infinity), Infinity);
  const partitions = states.filter(({ partition }) => partition !== undefined);
  const pools = new Set(states.flatMap(({ pool }) => pool ?? []));
  const cause = forcedMs === null ? states.find((one) => one.cause)?.cause : OPENED_BY_HAND;
  return {
    breaker: forcedMs === null ? mostOpen(states.flatMap(({ refusals }) => refusals)) : 'open',
    forcedOpenMs: forcedMs,
    limit: limit < Infinity ? limit : null,
    inFlight: states.reduce((all, one) => all + inFlightOf(one), 0),
    queued: parts.reduce((all, { queued = 0 }) => all + queued, 0),
    reason: cause ? sentenceFor(cause) : null,
    partitions: partitions.length,
    openPartitions: partitions
      .filter(({ refusals }) => refusals.some((state) => state !== 'closed'))
      .slice(0, LISTED)
      .map(({ partition }) => maskName(partition!)),
    targets: [...pools]
      .slice(0, LISTED)
      .flatMap((pool) => pool.status())
      .slice(0, LISTED),
  };
}

export function mostOpen(states: BreakerState[]): BreakerState | null {
  return (['open', 'half-open', 'closed'] as const).find((one) => states.includes(one)) ?? null;
}

/** `adaptive` and `maxConcurrent` may count the same attempts. */
function inFlightOf({ parts }: Dependency): number {
  const sum = (type: typeof Slots | typeof Gate): number =>
    parts.reduce((all, part) => all + (part instanceof type ? part.inFlight : 0), 0);
  return Math.max(sum(Slots), sum(Gate));
}
