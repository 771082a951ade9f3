import { viewOf } from "../../bytes";
import type { ByteWriter } from "../../text/byte-writer";
import type { TypeRecords } from "../records";
import { COMMON_WORDS } from "../type-table";
import type { TypeId } from "../types";
import * as step from "./programs";

/** More than a label and a number take. */
const SLACK_BYTES = 1024;
const ANONYMOUS = Buffer.from("(anon)\0");
/** 1 for the bytes that are written as they are, in text and in JSON alike. */
const IS_PLAIN = new Uint8Array(256).fill(1, 0x20, 0x7f).fill(0, 0x22, 0x23).fill(0, 0x5c, 0x5d);

/**
 * Writes types from `first` on, straight from their words, and gives the id of the first that it
 * did not write: one of a rare kind, with an odd name or a large number, or for which `out` has no
 * room left.
 *
 * This is one loop that calls nothing, because the whole dump takes less time than V8 needs to
 * optimize a dozen small functions.
 */
export function writeCommonTypes(
  records: TypeRecords,
  programs: Int32Array,
  first: TypeId,
  out: ByteWriter,
): TypeId {
  const { words, starts, strings, endId } = records;
  const { buffer } = out;
  const view = viewOf(buffer);
  const limit = buffer.length - SLACK_BYTES;
  let id = first;
  let length = out.length;
  let record = starts[id] as number;
  let at = programs[(words[record + 1] as number) >>> 24] as number;
  let itemsLeft = 0;
  while (length < limit) {
    const operation = programs[at + step.OPERATION] as number;
    const shift = programs[at + step.SHIFT] as number;
    const jump = programs[at + step.JUMP] as number;
    const word = words[record + (programs[at + step.WORD] as number)] as number;
    let value = (word >> shift) & (programs[at + step.MASK] as number);
    const labelEnd = length + (programs[at + step.LABEL_LENGTH] as number);
    for (at += step.LABEL; length < labelEnd; length += 4) {
      view.setInt32(length, programs[at++] as number, true);
    }
    length = labelEnd;

    if (operation === step.NUMBER || operation === step.ID) {
      if (operation === step.ID) value = id;
      if (value < 0) break;
      for (let rest = value; rest >= 10; rest = (rest / 10) | 0) length++;
      for (let digit = length++; digit >= labelEnd; digit--) {
        buffer[digit] = 0x30 + (value % 10);
        value = (value / 10) | 0;
      }
    } else if (operation === step.NAME) {
      const source = value === 0 ? ANONYMOUS : strings;
      let byte = source[value] as number;
      for (; IS_PLAIN[byte] === 1 && length < limit; byte = source[++value] as number) {
        buffer[length++] = byte;
      }
      if (byte !== 0) break;
    } else if (operation === step.END) {
      out.length = length;
      if (++id === endId) break;
      record = starts[id] as number;
      at = programs[(words[record + 1] as number) >>> 24] as number;
    } else if (operation === step.NEXT_ITEM) {
      if (--itemsLeft === 0) continue;
      record += shift;
      at = jump;
    } else if (operation === step.GIVE_UP) {
      break;
    } else if (value === 0) {
      at = jump;
    } else if (operation === step.FIRST_ITEM) {
      itemsLeft = value;
      record += COMMON_WORDS;
    }
  }
  return id;
}
