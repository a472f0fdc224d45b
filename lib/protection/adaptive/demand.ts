/** Calls keep their pace if it changes by less than this share. The square root allows for chance. */
const SAME_PACE = 0.2;
/** The usual pace is the highest of about this many deadlines. */
const MEMORY = 4;

/**
 * Whether calls come at their own pace, whatever becomes of them. A loop does not: it slows down while its
 * calls hang, and speeds up when they are refused, so a refusal would only lose it the next job too.
 */
export class Demand {
  /** The calls and the time of the last deadline or so. Both fade with age. */
  private recent = { calls: 0, deadlines: 0, at: performance.now() };
  private usualPace = 0;
  private isLoop = false;

  /** Counts a new call, and tells whether it comes in a silence at the usual pace. */
  count(isSilent: boolean, windowMs: number): boolean {
    const { recent } = this;
    const now = performance.now();
    const kept = Math.exp((recent.at - now) / windowMs);
    recent.calls = recent.calls * kept + 1;
    recent.deadlines = recent.deadlines * kept + 1 - kept;
    recent.at = now;
    const pace = recent.calls / Math.max(1 / 2, recent.deadlines);
    if (!isSilent) this.usualPace = Math.max(pace, this.usualPace * kept ** (1 / MEMORY));
    const most = (1 + SAME_PACE) * this.usualPace + Math.sqrt(this.usualPace);
    this.isLoop = isSilent && (this.isLoop || pace > most);
    return isSilent && !this.isLoop && pace > (1 - SAME_PACE) * this.usualPace;
  }
}
