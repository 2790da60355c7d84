//! An HDF5 file's groups, links and attributes, with every call into the crate guarded.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use rust_hdf5::format::FormatContext;
use rust_hdf5::format::global_heap::{GlobalHeapCollection, decode_vlen_reference};
use rust_hdf5::{DatatypeMessage, H5Attribute, H5File, H5Group, LinkClass};
use tempfile::NamedTempFile;

use crate::error::{Error, Result};
use crate::formats::Source;
use crate::formats::guard::guarded;
use crate::formats::limits::{damaged, product};

/// HDF5 itself follows no more links in one path.
const MAX_LINKS: usize = 16;
/// A scan may link to more files than a process can have open.
const MAX_OPEN_FILES: usize = 16;
/// Groups beyond these are not searched for links to other files. What lies there can still be named.
const MAX_GROUPS: usize = 4096;
/// Writers put their datasets' headers before or after the bulk of the data, within so many bytes of a file's ends.
const HEADERS_WITHIN: usize = 1 << 25;
/// The bytes of a reference to the heap.
pub const HEAP_REFERENCE: usize = 16;

/// A cheap handle: clones share the file.
#[derive(Clone)]
pub struct File {
    pub(super) inner: Rc<H5File>,
    source: Source,
    linked: Rc<RefCell<BTreeMap<PathBuf, File>>>,
    _copy: Rc<Option<NamedTempFile>>,
}

/// For what a file need not have, and whose absence changes no value.
pub fn optional<T>(call: impl FnOnce() -> rust_hdf5::Result<T>) -> Option<T> {
    guarded("HDF5", call).ok()
}

pub fn below(group: &str, member: &str) -> String {
    format!("{group}/{member}").trim_matches('/').to_owned()
}

/// The refusal of data that the file keeps elsewhere, and that are not there.
pub fn lost(what: impl std::fmt::Display) -> Error {
    Error::bad_input(format!("the data are kept in {what}, which is missing").replace(char::is_control, " "))
        .help("copy the files that this one refers to along with it, under the same names and folders")
}

impl File {
    pub fn open(source: &Source) -> Result<Self> {
        let file = Self::open_as_it_is(source)?;
        let cause =
            |name: &String| optional(|| Ok(file.inner.dataset(name).err()))?.map(|cause| cause.to_string());
        if file.own_datasets().iter().filter_map(cause).any(|cause| cause.contains("layout message version"))
        {
            let mut bytes = source.all()?;
            if super::legacy::update(&mut bytes, file.inner.userblock_size() as usize) {
                return Self::open_as_it_is(&source.with_content(bytes));
            }
        }
        Ok(file)
    }

    fn open_as_it_is(source: &Source) -> Result<Self> {
        let (path, copy) = source.on_disk()?;
        // Locks fail on many shared file systems, and nothing is written.
        let inner = guarded("HDF5", || H5File::options().no_locking().open(path))?.into();
        Ok(Self { inner, source: source.clone(), linked: Rc::default(), _copy: copy.into() })
    }

    /// The file that this one names, sought where HDF5 seeks it. `variable` may list further folders.
    pub fn locate(&self, name: &str, variable: &str) -> Result<PathBuf> {
        let (given, own) = (Path::new(name), self.source.path.as_deref());
        let relative = given.file_name().filter(|_| given.is_absolute()).map_or(given, Path::new);
        let real = own.and_then(|path| path.canonicalize().ok());
        let beside = [own, real.as_deref()].into_iter().flatten().filter_map(Path::parent);
        let listed = std::env::var_os(variable).unwrap_or_default();
        let folders = std::env::split_paths(&listed).filter(|folder| !folder.as_os_str().is_empty());
        let folders = folders.chain(beside.map(Path::to_owned)).chain([PathBuf::new()]);
        let absolute = given.is_absolute().then(|| given.to_owned());
        let mut candidates = absolute.into_iter().chain(folders.map(|folder| folder.join(relative)));
        candidates.find(|path| path.is_file()).ok_or_else(|| lost(format!("the file {name:?}")))
    }

    /// The HDF5 file that this one names. `.` is this one.
    pub fn other(&self, name: &str, variable: &str) -> Result<Self> {
        if name == "." {
            return Ok(self.clone());
        }
        let (path, mut open) = (self.locate(name, variable)?, self.linked.borrow_mut());
        if !open.contains_key(&path) {
            if open.len() >= MAX_OPEN_FILES {
                open.clear();
            }
            let file = Source::open(&path).and_then(|source| Self::open(&source));
            open.insert(path.clone(), file.map_err(|error| error.at(path.display()))?);
        }
        Ok(open[&path].clone())
    }

    /// Whether some contiguous dataset of so many bytes was made and never written.
    ///
    /// The crate does not show a dataset's address, so its layout message is sought in the bytes: the class 1, an
    /// undefined address, and the size. Only a dataset that reads as one value throughout need ask.
    pub fn has_unwritten(&self, bytes: usize) -> Result<bool> {
        let message = [&[1][..], &[0xff; 8], &(bytes as u64).to_le_bytes()].concat();
        let length = self.source.len().min(HEADERS_WITHIN);
        for start in BTreeSet::from([0, self.source.len() - length]) {
            let part = self.source.read(start, length)?;
            if part.windows(1 + message.len()).any(|at| matches!(at[0], 3 | 4) && at[1..] == message) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn own_group(&self, path: &str) -> Option<H5Group> {
        optional(|| {
            if path.is_empty() { Ok(self.inner.root_group()) } else { self.inner.root_group().group(path) }
        })
    }

    /// The file that holds an object, and its path there. There is none if nothing has the name. A link that leads
    /// nowhere is an error.
    pub fn resolve(&self, path: &str) -> Result<Option<(Self, String)>> {
        let steps = |path: &str| -> Vec<String> {
            path.rsplit('/').filter(|step| !["", "."].contains(step)).map(str::to_owned).collect()
        };
        let (mut file, mut at, mut ahead) = (self.clone(), String::new(), steps(path));
        // Each link's target, and how many steps are left once that is reached.
        let mut links: Vec<(String, usize)> = Vec::new();
        while let Some(step) = ahead.pop() {
            let (target, place) =
                match file.own_group(&at).and_then(|group| optional(|| group.link_class(&step))) {
                    None => {
                        let open = links.iter().rfind(|(_, left)| *left <= ahead.len());
                        return open.map_or(Ok(None), |(target, _)| Err(lost(target)));
                    }
                    Some(LinkClass::Soft { path }) => {
                        at = if path.starts_with('/') { String::new() } else { at };
                        (path, String::new())
                    }
                    Some(LinkClass::External { file: name, path }) => {
                        (file, at) = (file.other(&name, "HDF5_EXT_PREFIX")?, String::new());
                        (path, format!(" of the file {name:?}"))
                    }
                    Some(_) => {
                        at = below(&at, &step);
                        continue;
                    }
                };
            links.push((format!("{target:?}{place}"), ahead.len()));
            if links.len() > MAX_LINKS {
                return Err(damaged("HDF5", "its links form a loop"));
            }
            ahead.extend(steps(&target));
        }
        Ok(Some((file, at)))
    }

    /// Whether anything has this name, even a link that leads nowhere.
    pub fn names(&self, path: &str) -> bool {
        !matches!(self.resolve(path), Ok(None))
    }

    pub fn is_group(&self, path: &str) -> bool {
        self.group(path).is_some()
    }

    fn group(&self, path: &str) -> Option<(Self, H5Group)> {
        let (file, path) = self.resolve(path).ok()??;
        file.own_group(&path).map(|group| (file, group))
    }

    pub fn own_datasets(&self) -> Vec<String> {
        self.inner.dataset_names().iter().map(|name| name.trim_start_matches('/').to_owned()).collect()
    }

    /// The names of what lies in other files: datasets, and links that lead nowhere.
    pub fn linked_datasets(&self) -> Vec<String> {
        let (mut found, mut seen) = (Vec::new(), BTreeSet::new());
        let mut groups = VecDeque::from([(String::new(), false)]);
        while let Some((path, is_linked)) = groups.pop_front().filter(|_| seen.len() < MAX_GROUPS) {
            let Some((file, group)) = self.group(&path) else { continue };
            let place = file.source.path.as_ref().and_then(|path| path.canonicalize().ok());
            if !seen.insert((place, group.name().to_owned())) {
                continue;
            }
            for member in optional(|| group.link_names()).unwrap_or_default() {
                let is_linked = match optional(|| group.link_class(&member)) {
                    Some(LinkClass::External { .. }) => true,
                    Some(LinkClass::Hard) => is_linked,
                    _ => continue,
                };
                match below(&path, &member) {
                    path if self.is_group(&path) => groups.push_back((path, is_linked)),
                    path => found.extend(is_linked.then_some(path)),
                }
            }
        }
        found
    }

    /// The names of all that a group links to, in this file or another.
    pub fn members(&self, group: &str) -> Vec<String> {
        self.group(group).and_then(|(_, group)| optional(|| group.link_names())).unwrap_or_default()
    }

    /// Of a group or a dataset.
    pub fn attribute(&self, path: &str, name: &str) -> Option<Attribute> {
        let (file, path) = self.resolve(path).ok()??;
        let inner = match file.own_group(&path) {
            _ if path.is_empty() => optional(|| file.inner.attr(name)),
            Some(group) => optional(|| group.attr(name)),
            None => optional(|| file.inner.dataset(&path)?.attr(name)),
        }?;
        Some(Attribute { inner, file })
    }

    pub fn text(&self, path: &str, name: &str) -> Option<String> {
        self.attribute(path, name)?.text()
    }

    /// A number may be stored as text.
    pub fn number(&self, path: &str, name: &str) -> Option<f64> {
        self.text(path, name)?.trim().parse().ok()
    }

    /// The first text in a dataset of texts.
    pub fn text_in(&self, path: &str) -> Option<String> {
        let (file, path) = self.resolve(path).ok()??;
        let dataset =
            optional(|| file.inner.dataset(&path)).filter(|dataset| product(&dataset.shape()) == 1)?;
        optional(|| dataset.read_strings_lossy())?.pop()
    }

    /// The paths to which a dataset's references point, if it holds at most `most`.
    pub fn references(&self, path: &str, most: usize) -> Vec<Option<String>> {
        let dataset =
            optional(|| self.inner.dataset(path)).filter(|dataset| product(&dataset.shape()) <= most);
        let targets = dataset.and_then(|dataset| optional(|| dataset.read_references())).unwrap_or_default();
        targets.iter().map(|target| Some(target.path()?.trim_start_matches('/').to_owned())).collect()
    }

    /// The bytes of a text or list of variable length.
    pub fn on_heap(&self, reference: &[u8]) -> Result<Vec<u8>> {
        let context = FormatContext::default_v3();
        let (_, address, index) = guarded("HDF5", || decode_vlen_reference(reference, &context))?;
        let start = self.inner.userblock_size().saturating_add(address) as usize;
        let head = self.source.read(start, HEAP_REFERENCE)?;
        let heap = self
            .source
            .read(start, guarded("HDF5", || GlobalHeapCollection::decode_size(&head, &context))?)?;
        let (heap, _) = guarded("HDF5", || GlobalHeapCollection::decode(&heap, &context))?;
        heap.get_object(index as u16)
            .map(<[u8]>::to_vec)
            .ok_or_else(|| damaged("HDF5", "a record has no content"))
    }
}

pub struct Attribute {
    inner: H5Attribute,
    file: File,
}

impl Attribute {
    pub fn is_float(&self) -> bool {
        matches!(optional(|| self.inner.datatype()), Some(DatatypeMessage::FloatingPoint { .. }))
    }

    pub fn numbers(&self) -> Option<Vec<f64>> {
        let wide = || {
            optional(|| self.inner.read_numeric_as::<u64>())
                .map(|all| all.iter().map(|&number| number as f64).collect())
        };
        let whole = || {
            optional(|| self.inner.read_numeric_as::<i64>())
                .map(|all| all.iter().map(|&number| number as f64).collect())
        };
        optional(|| self.inner.read_numeric_as::<f64>()).or_else(whole).or_else(wide)
    }

    /// Several texts or numbers are joined by commas.
    pub fn text(&self) -> Option<String> {
        let text = |bytes: &[u8]| {
            String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default())
                .trim_end()
                .to_owned()
        };
        let bytes = optional(|| self.inner.read_raw())?;
        let each: Vec<String> = match optional(|| self.inner.datatype())? {
            // Imaris stores a text as a list of letters.
            DatatypeMessage::FixedString { size: ..=1, .. } => vec![text(&bytes)],
            DatatypeMessage::FixedString { size, .. } => bytes.chunks(size as usize).map(text).collect(),
            DatatypeMessage::VarLenString { .. } if bytes.len() > HEAP_REFERENCE => bytes
                .chunks(HEAP_REFERENCE)
                .map(|reference| text(&self.file.on_heap(reference).unwrap_or_default()))
                .collect(),
            DatatypeMessage::VarLenString { .. } => {
                vec![text(optional(|| self.inner.read_string())?.as_bytes())]
            }
            _ => self.numbers()?.iter().map(f64::to_string).collect(),
        };
        Some(each.join(","))
    }
}
