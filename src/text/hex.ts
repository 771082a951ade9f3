import {
  after,
  arrayEnding,
  described,
  type Field,
  type Place,
  type TemplateBuilder,
} from "./template";

const BYTES_A_LINE = 16;
// A value can be megabytes long, and its text is seven times that.
const BYTES_AT_ONCE = 4096;
const JSON_BYTE_LENGTH = '"0x00",'.length;
const SPACE = 0x20;
const OPEN_BRACKET = 0x5b;

function table(text: (digits: string) => string): ArrayBuffer {
  const cells = Array.from({ length: 256 }, (_, byte) => text(byte.toString(16).padStart(2, "0")));
  return new Uint8Array(Buffer.from(cells.join(""))).buffer;
}

const PLAIN_BYTES = new Uint32Array(table((digits) => `${digits}  `));
const JSON_BYTES = new Float64Array(table((digits) => `"0x${digits}", `));

/** bpftool's plain bytes: sixteen a line, with a wider gap after eight, and no final newline. */
export function hexLines(count: number, lineBreak = "\n"): Field {
  const write: Field = (out, data, at) => {
    for (let first = 0; first < count; first += BYTES_A_LINE) {
      if (first > 0) out.text(lineBreak);
      out.reserve(4 * BYTES_A_LINE);
      const { view } = out;
      let { length } = out;
      const inLine = Math.min(BYTES_A_LINE, count - first);
      for (let i = 0; i < inLine; i++) {
        if (i === BYTES_A_LINE / 2) view.setUint8(length++, SPACE);
        view.setUint32(length, PLAIN_BYTES[data.getUint8(at + first + i)] as number, true);
        length += 3;
      }
      out.length = length - 1;
    }
  };
  return described(write, function* (place) {
    for (let i = 0; i < count; i++) {
      if (i > 0)
        yield i % BYTES_A_LINE === 0 ? lineBreak : i % (BYTES_A_LINE / 2) === 0 ? "  " : " ";
      yield { form: "hex", size: 1, place: after(place, i) };
    }
  });
}

/** Adds bpftool's JSON bytes to a template: `["0x01","0xff"]`. */
export function addHexArray(builder: TemplateBuilder, count: number, place: Place): void {
  if (count === 0) {
    builder.json.value([]);
    return;
  }
  const ending = arrayEnding(builder.json);
  const write: Field = (out, data, at) => {
    for (let first = 0; first < count; first += BYTES_AT_ONCE) {
      const end = Math.min(count, first + BYTES_AT_ONCE);
      out.reserve((end - first + 1) * JSON_BYTE_LENGTH);
      if (first === 0) out.buffer[out.length++] = OPEN_BRACKET;
      out.length = putJsonBytes(out.view, out.length, data, at + first, at + end);
    }
    // The last comma.
    out.length--;
    ending.write(out);
  };
  const field = described(write, function* (start) {
    for (let i = 0; i < count; i++) {
      yield i === 0 ? '["0x' : '","0x';
      yield { form: "hex", size: 1, place: after(start, i) };
    }
    yield* ['"', ending.piece];
  });
  builder.jsonHole(field, place);
}

/** The hottest loop of a JSON dump. The bundler makes module constants variables, so it uses none. */
function putJsonBytes(
  view: DataView,
  position: number,
  data: DataView,
  start: number,
  end: number,
): number {
  const cells = JSON_BYTES;
  let to = position;
  let from = start;
  for (; from + 4 <= end; from += 4, to += 28) {
    const word = data.getInt32(from, true);
    view.setFloat64(to, cells[word & 0xff] as number, true);
    view.setFloat64(to + 7, cells[(word >> 8) & 0xff] as number, true);
    view.setFloat64(to + 14, cells[(word >> 16) & 0xff] as number, true);
    view.setFloat64(to + 21, cells[word >>> 24] as number, true);
  }
  for (; from < end; from++, to += 7)
    view.setFloat64(to, cells[data.getUint8(from)] as number, true);
  return to;
}
