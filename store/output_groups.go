package store

import "downpour/internal/system/disk"

// A givenGroup is the group that a folder in Out gives to what is made in it, or disk.NoGroup.
type givenGroup struct {
	folder int32
	group  int
}

// mirrorGroups makes the staged folders give the same groups as those in Out, so that a
// staged entry gets its group as if it had been made in its place.
func (p *planner) mirrorGroups() error {
	for _, given := range p.groups {
		path := ""
		if given.folder != top {
			path = p.plan.entry(given.folder).Path
		}
		if err := p.at.stageFolder(given.folder); err != nil {
			return err
		}
		dir, err := p.at.staged.Enter(path)
		if err != nil {
			return err
		}
		if p.plan.mirrored[given.folder], err = dir.GiveGroup(given.group); err != nil {
			return err
		}
	}
	return nil
}

// noteGroup records the group that a folder gives, unless it is the one that its staged twin will inherit.
func (p *planner) noteGroup(folder int32, group int, parent *disk.Dir) {
	if group != parent.GroupGiven() {
		p.groups = append(p.groups, givenGroup{folder, group})
	}
}

// lacksGroup reports whether an entry gets its folder's group only by being made there.
// That is so for a user who may write to a setgid folder without being in its group.
func (p *plan) lacksGroup(i int32) bool {
	for i != top && len(p.mirrored) > 0 {
		i = p.nodes[i].parent
		if mirrored, found := p.mirrored[i]; found {
			return !mirrored
		}
	}
	return false
}
