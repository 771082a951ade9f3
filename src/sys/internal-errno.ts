/** The kernel's own "not supported". It is meant to stay inside, so no uapi header names it. */
export const ENOTSUPP = 524;
