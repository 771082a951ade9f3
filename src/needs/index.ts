// What an object needs of a kernel, and what a kernel's facts say of that.

export type { KernelProfile } from "./profile";
