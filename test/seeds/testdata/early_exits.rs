// Each of these stops once any thread has the answer, so the schedule decides how far the others get.
use rayon::prelude::*;

fn is_rare(n: u64) -> bool {
    let mixed = (0..200).fold(n, |sum, i| sum.wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(i) ^ (sum >> 9));
    mixed % 20011 == 0
}

fn main() {
    for round in 0..10 {
        let numbers = || (round << 20..(round << 20) + 400_000).into_par_iter();
        let check = |n| if is_rare(n) { Err(n) } else { Ok(n) };
        assert!(is_rare(numbers().find_any(|&n| is_rare(n)).unwrap()));
        assert!(!numbers().all(|n| !is_rare(n)));
        assert!(numbers().try_for_each(|n| check(n).map(drop)).is_err());
        assert!(numbers().map(check).collect::<Result<Vec<_>, _>>().is_err());
        println!("{:?}", numbers().find_first(|&n| is_rare(n)));
    }
    // In a short search, a match often comes just as another thread splits its share.
    for round in 0..300 {
        let numbers = || (0..2000).into_par_iter().with_max_len(1);
        let first = numbers().find_first(|&n| n % 400 == round);
        let last = numbers().find_last(|&n| n % 400 == round);
        assert_eq!((first, last), (Some(round), Some(1600 + round)));
    }
}
