//! Many loops do not fit into the processor's cache, so each is asked for before its turn.

/// A loop's delay lines are asked for this many loops before its turn. The loop itself, which says where they are,
/// comes as much earlier again.
const AHEAD: usize = 4;
const CACHE_LINE: usize = 64;

/// At the turn of item `index`. `beyond` asks for what an item keeps elsewhere.
#[inline(always)]
pub fn prefetch_ahead<T>(items: &[T], index: usize, beyond: impl FnOnce(&T)) {
    let Some(far) = items.get(index + 2 * AHEAD) else { return };
    let start = std::ptr::from_ref(far).cast::<u8>();
    for line in 0..size_of::<T>().div_ceil(CACHE_LINE) {
        branches::prefetch_read_data::<_, 0>(start.wrapping_add(line * CACHE_LINE));
    }
    beyond(&items[index + AHEAD]);
}
