/** `'half-open'` is an open breaker that lets one call through, to probe. */
export type BreakerState = 'closed' | 'open' | 'half-open';
export type Announce = (state: BreakerState) => void;

/** Whether calls are being refused, be it by hand, by a breaker or by a silence: one clock, one event. */
export class Refusal {
  private until: number | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(readonly announce: Announce) {}

  get state(): BreakerState {
    if (this.until === undefined) return 'closed';
    return this.leftMs > 0 ? 'open' : 'half-open';
  }

  get leftMs(): number {
    return this.until === undefined ? 0 : Math.max(0, this.until - performance.now());
  }

  open(ms: number, { closesItself = false } = {}): void {
    clearTimeout(this.timer);
    if (closesItself) this.timer = setTimeout(() => this.close(), ms).unref();
    const wasOpen = this.leftMs > 0;
    this.until = performance.now() + ms;
    if (!wasOpen) this.announce('open');
  }

  close(): void {
    if (this.until === undefined) return;
    clearTimeout(this.timer);
    this.until = undefined;
    this.announce('closed');
  }
}
