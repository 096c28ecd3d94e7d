//! A heapsort. std's sorts are faster, but take several KB of code for each type that they sort.

/// Sorts in place, in O(n log n). Equal items may change places.
pub fn sort<T: Ord>(items: &mut [T]) {
    for parent in (0..items.len() / 2).rev() {
        sift_down(items, parent);
    }
    for end in (1..items.len()).rev() {
        items.swap(0, end);
        sift_down(&mut items[..end], 0);
    }
}

/// Moves the item at `parent` down until neither of its children is greater.
fn sift_down<T: Ord>(heap: &mut [T], mut parent: usize) {
    while 2 * parent + 1 < heap.len() {
        let left = 2 * parent + 1;
        let child = left + usize::from(left + 1 < heap.len() && heap[left] < heap[left + 1]);
        if heap[parent] >= heap[child] {
            return;
        }
        heap.swap(parent, child);
        parent = child;
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn agrees_with_std() {
        let mut random = crate::base::random::tests::Random(8);
        for length in 0..300 {
            let mut items: Vec<usize> = (0..length).map(|_| random.below(100)).collect();
            let mut expected = items.clone();
            expected.sort();
            super::sort(&mut items);
            assert_eq!(items, expected);
        }
    }
}
