-- Shows when the collector runs, which depends on the order of every table that it marks.
local weak, finalised = setmetatable({}, { __mode = "v" }), 0
for i = 1, 20000 do
	weak[i] = { ("x"):rep(i % 90) .. i }
	setmetatable({}, { __gc = function() finalised = finalised + 1 end })
	if i % 500 == 0 then
		print(collectgarbage("count"), finalised)
	end
end
-- These find the list of C libraries, and then an entry in it.
for _ = 1, 2 do
	assert(package.loadlib("libm.so.6", "*"))
end
print("ok")
