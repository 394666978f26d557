-- Shows each seed that Lua makes from addresses, a line for each.
-- The keys are long enough for every bit of the seed to bear on their order. Short ones have so few orders that runs repeat one.
local letters, order = {}, {}
for code = string.byte("a"), string.byte("z") do
	letters[string.char(code):rep(24)] = true
end
for key in pairs(letters) do
	order[#order + 1] = key:sub(1, 1)
end
assert(#order == 26)
print("order " .. table.concat(order))

if _VERSION ~= "Lua 5.3" then
	print("random " .. math.random(0))
	local time, address = math.randomseed()
	local first = math.random(0)
	math.randomseed(time, address)
	assert(math.random(0) == first, "the seed that was returned is not the one that was used")
	print("seed " .. address)
end

-- Sorting picks its pivots at random once a partition turns out lopsided.
local numbers = {}
for i = 1, 2000 do
	numbers[i] = i % 2 == 0 and i or -i
end
table.sort(numbers)
assert(numbers[1] == -1999 and numbers[2000] == 2000)
if arg then
	print("ok")
end
