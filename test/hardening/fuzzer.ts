import { TsbpfError } from "../../src/base/errors";
import { mutate, randomSource } from "./mutate";

/**
 * Gives input number `seed` of a target to each of its readers. An outcome is "result", "refusal"
 * for a TsbpfError, or else the exception, which is a fault.
 */
export function fuzzOnce({ seeds, readers }, seed) {
  const random = randomSource(seed);
  const { bytes, regions } = seeds[seed % seeds.length];
  const input = mutate(bytes, regions, random);
  const outcomes = readers.map((read) => {
    try {
      read(input);
      return "result";
    } catch (error) {
      return error instanceof TsbpfError ? "refusal" : error;
    }
  });
  return { input, outcomes };
}
