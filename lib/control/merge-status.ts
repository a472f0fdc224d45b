import { LISTED, mostOpen } from '../protection/status.js';
import type { LatencyStatus } from './last-minute.js';
import type { OperationStatus } from './operation-status.js';

/** One name in all processes. Counts are added up, and the rest is the worst of any process. */
export interface FleetStatus extends OperationStatus {
  /** How many live processes know the name. */
  processes: number;
}

/** `reports` holds each process's `status()`. */
export function mergeStatus(reports: OperationStatus[][]): FleetStatus[] {
  const byName = new Map<string, OperationStatus[]>();
  for (const one of reports.flat()) byName.set(one.name, [...(byName.get(one.name) ?? []), one]);
  // Two names of one process can read alike once they are masked.
  const known = reports.map((report) => new Set(report.map(({ name }) => name)));
  return [...byName.keys()].sort().map((name) => ({
    ...merge(name, byName.get(name)!),
    processes: known.filter((names) => names.has(name)).length,
  }));
}

function merge(name: string, all: OperationStatus[]): OperationStatus {
  const given = <K extends keyof OperationStatus>(key: K): Array<NonNullable<OperationStatus[K]>> =>
    all.flatMap((one) => (one[key] === null || one[key] === undefined ? [] : [one[key]]));
  const worstFirst = ['down', 'degraded', 'up'] as const;
  const byState = worstFirst.flatMap((state) => all.filter((one) => one.state === state));
  const targets = given('targets').flat();
  const resting = new Set(targets.filter((one) => one.isResting).map((one) => one.target));
  return {
    name,
    state: byState[0]?.state ?? 'up',
    calls: sum(given('calls')),
    retries: sum(given('retries')),
    giveUps: sum(given('giveUps')),
    latencyMs: slowest(given('latencyMs')),
    successLatencyMs: slowest(given('successLatencyMs')),
    lastError: given('lastError').sort((a, b) => b.at.localeCompare(a.at))[0] ?? null,
    breaker: mostOpen(given('breaker')),
    forcedOpenMs: most(given('forcedOpenMs')),
    limit: given('limit').sort((a, b) => a - b)[0] ?? null,
    inFlight: sum(given('inFlight')),
    queued: sum(given('queued')),
    hedges: sum(given('hedges')),
    reason: byState.find((one) => one.reason)?.reason ?? null,
    partitions: most(given('partitions')) ?? 0,
    openPartitions: [...new Set(given('openPartitions').flat())].slice(0, LISTED),
    targets: [...new Set(targets.map(({ target }) => target))]
      .slice(0, LISTED)
      .map((target) => ({ target, isResting: resting.has(target) })),
    mutedMs: most(given('mutedMs')),
    overriddenMs: most(given('overriddenMs')),
  };
}

function sum(counts: number[]): number {
  return counts.reduce((total, count) => total + count, 0);
}

function most(values: number[]): number | null {
  return values.length > 0 ? Math.max(...values) : null;
}

/** Percentiles cannot be added up, but those of the whole are no higher than the highest. */
function slowest(all: LatencyStatus[]): LatencyStatus | null {
  const at = (key: keyof LatencyStatus): number => Math.max(...all.map((one) => one[key]));
  return all.length > 0 ? { p50: at('p50'), p95: at('p95'), p99: at('p99') } : null;
}
