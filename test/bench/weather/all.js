import { BLIND } from './blind.js';
import { MIXTURES } from './mixtures.js';
import { SERVICES } from './services.js';
import { FURTHER, HELD_OUT, MAIN } from './weathers.js';
import { WORKLOADS } from './workloads.js';

/** The weathers that shaped `adaptive`. */
export const SEEN = { ...MAIN, ...FURTHER, ...HELD_OUT, ...WORKLOADS, ...MIXTURES, ...SERVICES };
export const ALL = { ...SEEN, ...BLIND };
