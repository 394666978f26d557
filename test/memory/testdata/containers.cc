// Work for a compiler, which hashes the addresses of its nodes.
#include <algorithm>
#include <map>
#include <string>
#include <unordered_map>
#include <vector>

std::vector<std::string> commonest(const std::vector<std::string> &words) {
	std::unordered_map<std::string, int> counts;
	for (const auto &word : words)
		counts[word]++;
	std::multimap<int, std::string> ranked;
	for (const auto &[word, count] : counts)
		ranked.emplace(-count, word);
	std::vector<std::string> found;
	std::transform(ranked.begin(), ranked.end(), std::back_inserter(found), [](const auto &entry) { return entry.second; });
	return found;
}
