import { Script } from './replies.ts';

/**
 * Reads ETA headers from a list, oldest message first, so that no body leaves Redis.
 *
 * It goes on after the messages that the caller has seen, if the first and the last of those
 * are still in their places, and otherwise starts again. Being one step, it gives a length
 * that belongs with the headers.
 */
export const ETA_SCRIPT = new Script(`
local key, seen, firstId, lastId, limit = KEYS[1], tonumber(ARGV[1]), ARGV[2], ARGV[3], tonumber(ARGV[4])
local LONGEST_ENVELOPE, BYTES_PER_CALL = 65536, 2097152
local length, bytes, envelopes = redis.call('LLEN', key), 0, {}
if length == 0 then return {0, 0, 0, '', '', {}, {}} end

-- Counted from 1, the oldest. Kombu writes the body first, in base64, which has no quotes.
local function envelope(position)
  if envelopes[position] then return envelopes[position] end
  local text = redis.call('LINDEX', key, -position)
  bytes = bytes + #text
  local _, opening = string.find(string.sub(text, 1, 16), '^{"body": ?"')
  local closing = opening and string.find(text, '"', opening + 1, true)
  if closing and #text - closing < LONGEST_ENVELOPE then
    text = '{"body":"' .. string.sub(text, closing)
  else
    text = string.sub(text, -LONGEST_ENVELOPE)
  end
  envelopes[position] = text
  return text
end

local function eta(position)
  local ok, message = pcall(cjson.decode, envelope(position))
  local headers = ok and type(message) == 'table' and message.headers
  local value = type(headers) == 'table' and headers.eta
  return type(value) == 'string' and #value <= 40 and value or ''
end

local function id(position)
  return redis.sha1hex(envelope(position))
end

if seen > 0 and (seen > length or id(1) ~= firstId or id(seen) ~= lastId) then seen = 0 end
if seen == 0 then limit = math.max(limit, 1) end
local etas, before = {}, bytes
while #etas < limit and seen + #etas < length and bytes - before < BYTES_PER_CALL do
  etas[#etas + 1] = eta(seen + #etas + 1)
end
local further = limit <= 1 and {eta(math.ceil(length / 2)), eta(length)} or {}
return {length, seen, bytes, id(1), id(math.max(seen + #etas, 1)), etas, further}
`);

export type EtaReply = [
  length: number,
  /** How many of the messages seen earlier still stand: all or none. */
  stillSeen: number,
  bytesRead: number,
  firstId: string,
  lastId: string,
  etas: string[],
  /** Of the middle and the newest message, when the caller only glances at the list. */
  further: string[],
];
