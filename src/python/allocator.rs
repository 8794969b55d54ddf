//! Large pages for long arrays, as NumPy asks for. Linux otherwise maps them 4 kB at a time, and
//! touching a new array then costs more than a pass over it.

use std::alloc::{GlobalAlloc, Layout, System};

const LONG: usize = 4 << 20;
const PAGE: usize = 4096;

struct Advised;

#[global_allocator]
static ALLOCATOR: Advised = Advised;

fn advised(start: *mut u8, size: usize) -> *mut u8 {
    if size >= LONG && !start.is_null() {
        let skipped = start.align_offset(PAGE);
        // SAFETY: the range is within the allocation, and advice changes none of its contents.
        unsafe { libc::madvise(start.add(skipped).cast(), size - skipped, libc::MADV_HUGEPAGE) };
    }
    start
}

// SAFETY: every request goes to the system's allocator as it came.
unsafe impl GlobalAlloc for Advised {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, start: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advised(unsafe { System.realloc(start, layout, size) }, size)
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        unsafe { System.dealloc(start, layout) }
    }
}
