//! A step allocates nothing. This test is a program of its own because it replaces the allocator.

#[test]
fn a_step_allocates_nothing() {
    for shape in [&[64, 64][..], &[37, 53], &[301], &[6, 10, 9]] {
        for periodic in [true, false] {
            let step = ipula::workloads::step(shape, periodic);
            assert_eq!(allocation_counter::measure(step).count_total, 0, "{shape:?}");
        }
    }
    assert!(allocation_counter::measure(ipula::workloads::setup_fft_pair(&[8, 8])).count_total > 0);
}
