package disk

// An Identity tells a folder from any other that has had its name. Renaming it or writing in it changes nothing.
type Identity struct {
	Inode uint64 // 0 where there are none
	// Born is when it was made, or 0 where the system does not say. A new folder often gets the inode of a deleted one.
	Born int64
}

// Identify returns the Identity of what has a name.
func (d *Dir) Identify(name string) (Identity, error) {
	info, err := d.Lstat(name)
	if err != nil {
		return Identity{}, err
	}
	return Identity{inode(info), d.born(info)}, nil
}
