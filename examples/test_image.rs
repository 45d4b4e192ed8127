//! Draws the noisy scene of the README's picture, to the PNG file that is named.

use cosparse::{Shape, Signals, add_noise};

const WIDTH: u32 = 384;
const HEIGHT: u32 = 256;

/// Shaded balls on a chequered floor, under a graded sky.
fn scene(x: f64, y: f64) -> f64 {
    for (centre_x, centre_y, radius, tone) in
        [(250.0, 175.0, 48.0, 150.0), (120.0, 130.0, 70.0, 190.0), (320.0, 105.0, 26.0, 120.0)]
    {
        let (across, down) = ((x - centre_x) / radius, (y - centre_y) / radius);
        if across.hypot(down) < 1.0 {
            let lit = (0.7 * (1.0 - across * across - down * down).sqrt() - 0.45 * across - 0.55 * down).max(0.0);
            return 35.0 + tone * lit;
        }
    }
    if y < 110.0 {
        return 215.0 - 0.6 * y;
    }
    let depth = 500.0 / (y - 70.0);
    if ((depth * (x - 192.0) / 220.0).floor() + depth.floor()).rem_euclid(2.0) < 1.0 { 85.0 } else { 170.0 }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).unwrap_or("noisy.png".into());
    let smooth = |x: f64, y: f64| {
        (0..16).map(|part| scene(x + f64::from(part % 4) / 4.0, y + f64::from(part / 4) / 4.0)).sum::<f64>() / 16.0
    };
    let pixels = (0..WIDTH * HEIGHT).map(|at| smooth(f64::from(at % WIDTH), f64::from(at / WIDTH))).collect();
    let noisy = add_noise(&Signals::new(Shape::image(HEIGHT as usize, WIDTH as usize), pixels)?, 25.0, 0)?;
    let levels: Vec<u8> = noisy.values().iter().map(|value| value.round() as u8).collect();
    Ok(image::save_buffer(path, &levels, WIDTH, HEIGHT, image::ColorType::L8)?)
}
