/** Deadlines of silence in which calls are only held, and counted, before any is refused. */
const PATIENCE = 1;
/** Calls keep their pace if it changes by less than this share. */
const SAME_PACE = 0.2;
/** The usual pace follows about this many deadlines. */
const MEMORY = 4;

/**
 * Whether calls come at their own pace, whatever becomes of them. A loop does not: it slows down while its
 * calls hang, and speeds up when they are refused, so a refusal would only lose it the next job too.
 */
export class Demand {
  /** The calls of the last `MEMORY` deadlines or so: each fades with its age. */
  private recent = { calls: 0, at: 0, firstAt: Infinity };
  private silence: { since: number; calls: number; usualPace: number; pace?: number } | undefined;
  private isLoop = false;

  /** Counts a new call. */
  isSteady(isSilent: boolean, windowMs: number): boolean {
    const now = performance.now();
    const { recent } = this;
    const spanMs = MEMORY * windowMs;
    if (!isSilent) {
      this.silence = undefined;
      recent.calls = recent.calls * Math.exp((recent.at - now) / spanMs) + 1;
      recent.at = now;
      recent.firstAt = Math.min(recent.firstAt, now);
      return false;
    }
    if (!this.silence) {
      const watchedMs = spanMs * (1 - Math.exp((recent.firstAt - now) / spanMs));
      this.silence = { since: now, calls: 0, usualPace: recent.calls / watchedMs };
      this.isLoop = false;
    }
    const { silence } = this;
    const lastedMs = now - silence.since;
    silence.calls++;
    if (lastedMs < PATIENCE * windowMs) return false;
    silence.pace ??= silence.calls / lastedMs;
    // The square root allows for chance.
    const most = (1 + SAME_PACE) * Math.max(silence.pace, silence.usualPace) * lastedMs;
    this.isLoop ||= silence.calls > most + Math.sqrt(most);
    return !this.isLoop && silence.calls >= (1 - SAME_PACE) * silence.usualPace * lastedMs;
  }
}
