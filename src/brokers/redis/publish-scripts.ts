import { Script } from './replies.ts';

/**
 * Enqueues a message and moves its series' mark in one step, unless the mark has reached it.
 * Returns 1 if the message is, or already was, in the broker, and 0 if it had nowhere to go.
 *
 * KEYS: the mark, then the lists. ARGV: the position, the mark's lifetime in seconds, a fanout
 * channel or "", a message for that channel, LPUSH or RPUSH, then a message for each list.
 *
 * The mark is written last, because a script that fails is not undone.
 */
export const SEND_ONCE = new Script(`
local mark = tonumber(redis.call('GET', KEYS[1]))
if mark and mark >= tonumber(ARGV[1]) then return 1 end
local heard = ARGV[3] ~= '' and redis.pcall('PUBLISH', ARGV[3], ARGV[4])
if type(heard) ~= 'number' or heard == 0 then
  if #KEYS == 1 then return 0 end
  for i = 2, #KEYS do redis.call('LLEN', KEYS[i]) end
  for i = 2, #KEYS do redis.call(ARGV[5], KEYS[i], ARGV[i + 4]) end
end
redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
return 1
`);

/**
 * Looks for a task among the unacknowledged messages, and among the newest and the oldest of
 * each list. KEYS: the unacked hash, then the lists. ARGV: the task id, how deep to look.
 */
export const LOCATE = new Script(`
if redis.call('HEXISTS', KEYS[1], ARGV[1]) == 1 then return 'Held' end
local depth = tonumber(ARGV[2])
local function holds(list, first, last)
  for _, message in ipairs(redis.call('LRANGE', list, first, last)) do
    if string.find(message, ARGV[1], 1, true) then return true end
  end
  return false
end
local answer = 'Gone'
for i = 2, #KEYS do
  local length = redis.call('LLEN', KEYS[i])
  if holds(KEYS[i], 0, depth - 1) then return 'Waiting' end
  if length > depth and holds(KEYS[i], -depth, -1) then return 'Waiting' end
  if length > 2 * depth then answer = 'Perhaps' end
end
return answer
`);
