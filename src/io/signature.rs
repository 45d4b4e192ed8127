//! Formats that are not read, known by their first bytes, each with a way to convert it.

use crate::error::{Error, Result};

/// That of `.xls`, and of any workbook with a password.
pub(super) const OLD_WORKBOOK_MAGIC: &[u8] = b"\xd0\xcf\x11\xe0";
const HDF5: &[u8] = b"\x89HDF\r\n\x1a\n";
const FROM_HDF5: &str =
    "is an HDF5 or NetCDF-4 file; save the array with numpy.save('a.npy', h5py.File(path)['name'][()])";
const FROM_NIFTI: &str =
    "is a NIfTI file; save the array with numpy.save('a.npy', nibabel.load(path).get_fdata().squeeze().T)";

/// Each signature's offset, its bytes, and the refusal.
const SIGNATURES: [(usize, &[u8], &str); 18] = [
    (0, b"MATLAB 5", "is a MATLAB file; save the array as CSV with writematrix"),
    (0, b"MATLAB 7.3", "is a MATLAB file of version 7.3; save the array as CSV with writematrix"),
    (0, HDF5, FROM_HDF5),
    (512, HDF5, FROM_HDF5),
    (344, b"n+1\0", FROM_NIFTI),
    (344, b"ni1\0", FROM_NIFTI),
    (4, b"n+2\0", FROM_NIFTI),
    (0, b"SIMPLE  =", "is a FITS file; save the array with numpy.save('a.npy', astropy.io.fits.getdata(path))"),
    (128, b"DICM", "is a DICOM file; save the array with numpy.save('a.npy', pydicom.dcmread(path).pixel_array)"),
    (0, b"CDF\x01", "is a NetCDF file; save the array with numpy.save('a.npy', xarray.open_dataset(path)['name'])"),
    (0, b"PAR1\x15", "is a Parquet file; save it as CSV with pandas.read_parquet(path).to_csv('a.csv', index=False)"),
    (8, b"WAVEfmt ", "is a WAV file; save the samples with numpy.save('a.npy', scipy.io.wavfile.read(path)[1].T)"),
    (0, OLD_WORKBOOK_MAGIC, "is an .xls workbook, or one with a password; save it as .xlsx without one, or as CSV"),
    (0, b"BZh91AY", "is compressed with bzip2; pipe it in with bzcat, and give - as the file"),
    (0, b"\xfd7zXZ\0", "is compressed with xz; pipe it in with xzcat, and give - as the file"),
    (0, b"\x28\xb5\x2f\xfd", "is compressed with Zstandard; pipe it in with zstdcat, and give - as the file"),
    (0, b"\xff\xfe\0\0", "is UTF-32; save it as UTF-8"),
    (0, b"\0\0\xfe\xff", "is UTF-32; save it as UTF-8"),
];

/// Fails, naming the format, if a file starts as one of these does.
pub(super) fn refuse_foreign_format(start: &[u8]) -> Result<()> {
    let matches =
        |(offset, bytes, _): &(usize, &[u8], &str)| start.get(*offset..).is_some_and(|at| at.starts_with(bytes));
    SIGNATURES.into_iter().find(matches).map_or(Ok(()), |(.., refusal)| Err(Error::Invalid(refusal.into())))
}
