"use strict";
// Ids, keys and names as people type them, as config/ids.py and configuration/values.py take them.

const ROUNDED = /^(\d([.,]\d+)?E\+\d+|\d[.,]\d+E\d+)$/i;
const AS_TEXT = "format the column as text, and type it again";
const plainName = (text) => text.normalize().replaceAll("\u200b", "").trim().replace(/\s+/g, " ");

function typedAddress(typed) {
  let text = typed.trim().toUpperCase();
  if (ROUNDED.test(text)) throw Error(`a spreadsheet has rounded the id ${text}; ${AS_TEXT}`);
  if (/^\d\d?([.,'’])\d{3}\1\d{3}$/.test(text)) text = text.replace(/\D/g, "");
  text = text.replace(/(\d{4})[.,]00?$/, "$1");
  const bare = text.replace(/[-\s\u2010\u2011\u2013]/g, ""), isDate = /^(.{4}-..-..|..-..-.{4})$/.test(text);
  if (/^\d{1,3}$/.test(text) && (text <= 250 || text == 254)) return String(+text);
  if (!isDate && text[0] != "-") {
    if (/^\d{4,7}$/.test(bare) && bare > 255) return bare.padStart(8, "0");
    if (/^([\dA-F]{8}){1,2}$/.test(bare)) return bare;
  }
  throw Error("give the 8 digits of the id on the meter, or a primary address from 0 to 250");
}

// The error never repeats the key.
function keyDigits(typed) {
  const digits = typed.toUpperCase().replace(/0X|[-\s:,]/g, "");
  if (ROUNDED.test(typed.trim()) || /^[1-9]\d{14}0{17}$/.test(typed)) throw Error("a spreadsheet has rounded this key; " + AS_TEXT);
  if (/[^\dA-F]/.test(digits)) throw Error("a key has only the digits 0 to 9 and A to F; look for an O in place of 0");
  if (digits.length != 32) throw Error(`a key has 32 hex digits, and this one has ${digits.length}`);
  return digits;
}
